# Your own network on the details. The class is imported from the folder that you run in.
seed_everything: 0
model:
  manifold: so3
  network:
    class_path: training_examples.own_network.GatedDetails
    init_args:
      width: 16
  stationary: true  # all shifts of the pyramid in one pass
  learning_rate: 0.02
data:
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/own_network
