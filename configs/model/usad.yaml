name: usad
window: 12
latent: 40
alpha: 0.5
batch_size: 64
stride: 1 # training hours for each window of an epoch
learning_rate: 0.001
