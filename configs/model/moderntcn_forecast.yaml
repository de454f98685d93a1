name: moderntcn_forecast
window: 168
patch: 24
patch_stride: 12
width: 12
kernel: 13
blocks: 1
dropout: 0.0
batch_size: 16
stride: 4 # training hours for each window of an epoch
learning_rate: 0.005
