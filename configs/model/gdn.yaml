name: gdn
window: 24
width: 64
neighbours: 5
dropout: 0.2
batch_size: 32
stride: 2 # training hours for each window of an epoch
learning_rate: 0.005
