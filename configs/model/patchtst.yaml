name: patchtst
window: 168
patch: 24
patch_stride: 12
width: 16
heads: 2
layers: 2
feed_forward: 32
dropout: 0.0
batch_size: 16
stride: 12 # training hours for each window of an epoch
learning_rate: 0.005
