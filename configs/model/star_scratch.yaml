name: star_scratch
window: 24
patch: 6
width: 8
blocks: 1
mask_pairs: 2
alpha: 8.0
backbone_epochs: 3
batch_size: 8
stride: 10 # training hours for each window of an epoch
learning_rate: 0.005
