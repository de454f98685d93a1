# The published size; use it with trainer=paper.
defaults:
  - itransformer
  - _self_

window: 96
width: 512
heads: 8
layers: 4
feed_forward: 512
learning_rate: 0.001
stride: 1
