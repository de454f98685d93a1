# The published size; use it with trainer=paper.
defaults:
  - dada_scratch
  - _self_

window: 100
patch: 5
width: 64
blocks: 10
mask_pairs: 5
stride: 1
learning_rate: 0.0001
