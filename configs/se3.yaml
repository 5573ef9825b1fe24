# A denoiser for 4×4 poses, on generated motion. Set data.path to train on recordings.
seed_everything: 0
model:
  manifold: se3
  network: bands
  width: 24
  learning_rate: 0.01
data:
  batch_size: 8
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/se3
