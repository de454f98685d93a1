# The published size; use it with trainer=paper.
defaults:
  - mtgnn
  - _self_

window: 168
layers: 5
dropout: 0.3
batch_size: 32
learning_rate: 0.0001
stride: 1
