# The published size; use it with trainer=paper.
defaults:
  - usad
  - _self_

latent: 1200
stride: 1
