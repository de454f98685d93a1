# The published size; use it with trainer=paper.
defaults:
  - mtscid
  - _self_

window: 100
patches: [10, 20]
dropout: 0.3
deseasonalise: false
batch_size: 64
stride: 1
