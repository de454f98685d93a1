# The published size; use it with trainer=paper.
defaults:
  - star_scratch
  - _self_

window: 100
patch: 5
width: 64
blocks: 10
mask_pairs: 5
alpha: 64.0
backbone_epochs: 20
learning_rate: 0.003
