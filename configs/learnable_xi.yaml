# The paper's mask, with one ξ for each level learned beside the network.
seed_everything: 0
model:
  manifold: so3
  network: bands
  width: 24
  learn_xi: true
  learning_rate: 0.01
data:
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/learnable_xi
