# The published size; use it with trainer=paper.
defaults:
  - gpt4ts_scratch
  - _self_

window: 100
width: 768
layers: 6
batch_size: 128
stride: 1
learning_rate: 0.0001
