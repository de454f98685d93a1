name: mtad_gat
window: 12
width: 64
gamma: 1.0
dropout: 0.0
batch_size: 32
stride: 4 # training hours for each window of an epoch
learning_rate: 0.003
