# The published size; use it with trainer=paper.
defaults:
  - nbeats
  - _self_

blocks: 30
width: 512
stride: 1
