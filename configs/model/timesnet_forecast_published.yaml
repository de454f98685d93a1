# A size like that of the published detector; use it with trainer=paper.
defaults:
  - timesnet_forecast
  - _self_

window: 95
width: 64
feed_forward: 64
blocks: 2
kernels: 6
dropout: 0.1
batch_size: 32
stride: 1
learning_rate: 0.0001
