# The published size; use it with trainer=paper.
defaults:
  - memto
  - _self_

window: 100
width: 512
heads: 8
layers: 3
first_phase: 10
batch_size: 256
stride: 1
learning_rate: 0.0001
