# The published size; use it with trainer=paper.
defaults:
  - gdn
  - _self_

window: 5
neighbours: 15
batch_size: 128
learning_rate: 0.001
stride: 1
