model:
  manifold: pose
  levels: 2
  width: 4
  shifts: 2
  mask: least_squares
  decimation: centered
  learn_xi: true
  taps: 9
  learning_rate: 0.05
data:
  window: 64
  batch_size: 2
  batches: 10
trainer:
  max_epochs: 1
  default_root_dir: runs
  logger: false
