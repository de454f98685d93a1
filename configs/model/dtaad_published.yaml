# The published size; use it with trainer=paper.
defaults:
  - dtaad
  - _self_

dropout: 0.2
batch_size: 128
stride: 1
