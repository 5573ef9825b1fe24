# The shipped "camera" weights. data.path holds TUM trajectories; see docs/data.md.
seed_everything: 0
model:
  manifold: pose
  levels: 7
  width: 48
  shifts: 16
  learning_rate: 0.002
data:
  path: ../shared/data/tum/train
  window: 1024
  batch_size: 16
  batches: 500
  noise: [0.4, 5.0]
trainer:
  max_epochs: 8
  default_root_dir: runs/camera
