# A denoiser for directions, on generated motion. Recordings give the direction of their z axis.
seed_everything: 0
model:
  manifold: sphere
  levels: 5
  network: bands
  width: 24
  learning_rate: 0.01
data:
  window: 256
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/sphere
