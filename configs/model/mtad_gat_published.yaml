# The published size; use it with trainer=paper.
defaults:
  - mtad_gat
  - _self_

window: 100
width: 150
dropout: 0.3
batch_size: 256
learning_rate: 0.001
stride: 1
