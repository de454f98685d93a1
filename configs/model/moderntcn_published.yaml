# The published size; use it with trainer=paper.
defaults:
  - moderntcn
  - _self_

window: 100
width: 32
kernel: 71
dropout: 0.1
batch_size: 128
stride: 1
learning_rate: 0.0005
