name: dualtf
window: 32
inner: 24
width: 32
heads: 2
layers: 2
minimax_weight: 5.0
sharpness: 50.0
batch_size: 16
stride: 6 # training hours for each window of an epoch
learning_rate: 0.002
