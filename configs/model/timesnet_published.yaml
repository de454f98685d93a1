# The published size; use it with trainer=paper.
defaults:
  - timesnet
  - _self_

window: 96
width: 64
feed_forward: 64
blocks: 2
kernels: 6
batch_size: 128
stride: 1
learning_rate: 0.0001
