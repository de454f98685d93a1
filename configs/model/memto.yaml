name: memto
window: 48
width: 64
heads: 4
layers: 2
items: 10
first_phase: 2
temperature: 0.1
batch_size: 32
stride: 3 # training hours for each window of an epoch
learning_rate: 0.002
