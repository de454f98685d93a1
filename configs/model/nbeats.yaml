name: nbeats
window: 168
blocks: 3
width: 128
batch_size: 16
stride: 6 # training hours for each window of an epoch
learning_rate: 0.001
