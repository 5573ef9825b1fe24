# Fine-tune the general weights on cameras. data.path holds TUM trajectories; see docs/data.md.
seed_everything: 0
model:
  weights: general
  learning_rate: 0.001
data:
  path: ../shared/data/tum/train
  realistic: 0.72
  varied: 0.4
  noise: [0.025, 7.0]
  dropouts: 0.3
  window: 512
  batch_size: 10
  batches: 500
trainer:
  max_epochs: 2
  default_root_dir: runs/camera
