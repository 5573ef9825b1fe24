# A denoiser for rotation matrices, on generated motion. Set data.path to train on recordings.
seed_everything: 0
model:
  manifold: so3
  width: 24
data:
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/so3
