# A PyramidUNet that restores one skeleton: noise, missing limbs and gaps.
#   torch-pyramid fit --config configs/skeleton.yaml --data.path FOLDER_OF_CLIPS
task: skeleton
seed_everything: 0
model:
  manifold: quaternion
  network: unet
  levels: 4
  width: 96
  learning_rate: 0.008
data:
  batches: 500
trainer:
  max_epochs: 12
  default_root_dir: runs/skeleton
