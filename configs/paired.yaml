# Fine-tune on noisy files and their clean twins, which have the same names and the same samples.
#   torch-pyramid fit --config configs/paired.yaml --data.path NOISY_FOLDER --data.clean_path CLEAN_FOLDER
# For poses, also set --model.manifold pose. For skeletons, --model.joints true --data.joints 8.
seed_everything: 0
model:
  weights: general
  manifold: quaternion
  learning_rate: 0.001
data:
  mode: paired
  window: 320
  batch_size: 16
  batches: 250
trainer:
  max_epochs: 4
  default_root_dir: runs/paired
