name: dtaad
window: 10
dropout: 0.1
batch_size: 64
stride: 2 # training hours for each window of an epoch
learning_rate: 0.003
