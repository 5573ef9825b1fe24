# Train on noisy recordings alone. Their noise must be independent from sample to sample.
#   torch-pyramid fit --config configs/self_supervised.yaml --data.path NOISY_FOLDER
# For poses, also set --model.manifold pose. For skeletons, --model.joints true --data.joints 8.
seed_everything: 0
model:
  manifold: quaternion
  network: kernels  # bands learns of outliers only from clean targets
  width: 24
data:
  mode: self_supervised
  window: 320
  batch_size: 16
  batches: 250
trainer:
  max_epochs: 4
  default_root_dir: runs/self_supervised
