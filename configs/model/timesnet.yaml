name: timesnet
window: 96
width: 16
feed_forward: 16
blocks: 1
periods: 3
kernels: 3
dropout: 0.1
normalise: true # within each window, as published; it hides a steady offset
batch_size: 16
stride: 4 # training hours for each window of an epoch
learning_rate: 0.005
