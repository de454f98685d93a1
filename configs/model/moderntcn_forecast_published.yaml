# A size like that of the published detector; use it with trainer=paper.
defaults:
  - moderntcn_forecast
  - _self_

window: 336
patch: 8
patch_stride: 4
width: 64
kernel: 51
dropout: 0.1
batch_size: 128
stride: 1
learning_rate: 0.0001
