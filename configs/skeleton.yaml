# A PyramidUNet that restores one skeleton: noise, missing limbs and gaps.
#   torch-pyramid fit --config configs/skeleton.yaml --data.path FOLDER_OF_CLIPS
task: skeleton
seed_everything: 0
model:
  manifold: quaternion
  network: unet
  levels: 6
  width: 96
  learning_rate: 0.003
trainer:
  max_epochs: 9
  default_root_dir: runs/skeleton
