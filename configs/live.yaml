# Fine-tune the live filter. Set data.path to your recordings, or model.weights to null to start anew.
task: live
seed_everything: 0
model:
  manifold: pose
  weights: live
  learning_rate: 0.0005
data:
  realistic: 0.7
  ambiguous: 1.0
  noise: [0.025, 7.0]
  dropouts: 0.3
  window: 160
  batch_size: 24
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/live
