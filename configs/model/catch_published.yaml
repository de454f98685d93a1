# The published size; use it with trainer=paper.
defaults:
  - catch
  - _self_

window: 192
width: 64
head_width: 256
layers: 3
feed_forward: 256
dropout: 0.2
batch_size: 128
stride: 1
learning_rate: 0.0001
