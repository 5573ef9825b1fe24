# Fine-tune the general weights on skeletons. data.path holds CMU clips; see docs/data.md.
seed_everything: 0
model:
  weights: general
  manifold: quaternion
  joints: true
  learning_rate: 0.002
data:
  path: ../shared/data/cmu/train
  skip: 1  # frame 0 is an added T-pose
  realistic: 0.72
  varied: 0.4
  noise: [0.05, 7.0]
  window: 256
  joints: 8
  batch_size: 6
  batches: 500
trainer:
  max_epochs: 4
  default_root_dir: runs/body
