# The published size; use it with trainer=paper.
defaults:
  - dualtf
  - _self_

window: 48
width: 512
heads: 8
layers: 3
stride: 1
learning_rate: 0.0001
