name: omnianomaly
window: 12
width: 64
latent: 3
flows: 6
batch_size: 50
stride: 2 # training hours for each window of an epoch
learning_rate: 0.003
