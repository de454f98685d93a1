# The published size; use it with trainer=paper.
defaults:
  - patchtst
  - _self_

window: 336
patch: 16
patch_stride: 8
width: 128
heads: 16
layers: 3
feed_forward: 256
dropout: 0.2
batch_size: 24
learning_rate: 0.0001
stride: 1
