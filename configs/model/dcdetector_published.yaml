# The published size; use it with trainer=paper.
defaults:
  - dcdetector
  - _self_

window: 90
patches: [3, 5]
width: 256
batch_size: 128
stride: 1
