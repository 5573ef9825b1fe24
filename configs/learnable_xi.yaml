# The paper's mask, with one ξ for each level learned beside the network.
seed_everything: 0
model:
  manifold: so3
  width: 24
  mask: least_squares
  decimation: centered
  xi: 0.64
  learn_xi: true
data:
  batches: 100
trainer:
  max_epochs: 3
  default_root_dir: runs/learnable_xi
