# The published size; use it with trainer=paper.
defaults:
  - dlinear
  - _self_

batch_size: 16
learning_rate: 0.05
stride: 1
