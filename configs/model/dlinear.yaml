name: dlinear
window: 336
trend_radius: 12
batch_size: 32
stride: 4 # training hours for each window of an epoch
learning_rate: 0.005
