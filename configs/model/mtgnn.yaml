name: mtgnn
window: 19
layers: 2
width: 16
neighbours: 20
retain: 0.05
dropout: 0.0
batch_size: 16
stride: 16 # training hours for each window of an epoch
learning_rate: 0.005
