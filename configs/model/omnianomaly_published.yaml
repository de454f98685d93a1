# The published size; use it with trainer=paper.
defaults:
  - omnianomaly
  - _self_

window: 100
width: 500
flows: 20
learning_rate: 0.001
stride: 1
