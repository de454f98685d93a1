# The paper's size, for a GPU; use it with trainer=paper. The paper gives a parameter count (2.6 to
# 2.7 million) but no width or depth, so these are chosen to match it on Melbourne.
defaults:
  - twin
  - _self_

width: 256
static_width: 188
layers: 2
window_hours: 12
batch_size: 1
learning_rate: 0.001
patch_hops: 4
