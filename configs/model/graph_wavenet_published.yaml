# The published size; use it with trainer=paper.
defaults:
  - graph_wavenet
  - _self_

blocks: 4
width: 32
skip_width: 256
dropout: 0.3
batch_size: 64
learning_rate: 0.001
stride: 1
