name: moderntcn
window: 48
patch: 8
patch_stride: 4
width: 8
kernel: 23
blocks: 1
dropout: 0.0
normalise: true # within each window, as published; it hides a steady offset
batch_size: 16
stride: 4 # training hours for each window of an epoch
learning_rate: 0.005
