# A module and data of your own, from training_examples/activities.py. Run it in the checkout:
#   torch-pyramid fit --config configs/activities.yaml --data.path FOLDER
seed_everything: 0
model:
  class_path: training_examples.activities.Classifier
data:
  class_path: training_examples.activities.Windows
optimizer:
  class_path: AdamW
  init_args: {lr: 0.003, weight_decay: 0.05}
lr_scheduler:
  class_path: CosineAnnealingLR
  init_args: {T_max: 8}
trainer:
  max_epochs: 8
  default_root_dir: runs/activities
