name: timesnet_forecast
window: 47
width: 32
feed_forward: 16
blocks: 1
periods: 3
kernels: 3
dropout: 0.0
batch_size: 16
stride: 3 # training hours for each window of an epoch
learning_rate: 0.005
