name: star
weights: null # a path, or hf://OWNER/REPOSITORY/FILE
window: 100
patch: 5
width: 64
blocks: 10
mask_pairs: 5
alpha: 64.0
batch_size: 8
stride: 10 # training hours for each window of an epoch
learning_rate: 0.003
