# The published size; use it with trainer=paper.
defaults:
  - tranad
  - _self_

batch_size: 128
stride: 1
