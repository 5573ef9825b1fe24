# The shipped "body" weights. data.path holds CMU clips as BVH; see docs/data.md.
seed_everything: 0
model:
  manifold: quaternion
  joints: true
  levels: 6
  width: 56
  learning_rate: 0.002
data:
  path: ../shared/data/cmu/train
  skip: 1  # frame 0 is an added T-pose
  window: 320
  joints: 8
  batch_size: 8
  batches: 500
trainer:
  max_epochs: 10
  default_root_dir: runs/body
