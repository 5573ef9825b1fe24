# A denoiser for rotation matrices, on generated motion. Set data.path to train on recordings.
seed_everything: 0
model:
  manifold: so3
  network: bands
  width: 24
  learning_rate: 0.01
data:
  realistic: 0.5  # half of the examples get noise like that of real estimators
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/so3
