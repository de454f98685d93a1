name: dada_scratch
window: 32
patch: 4
width: 8
blocks: 2
mask_pairs: 3
batch_size: 8
stride: 16 # training hours for each window of an epoch
learning_rate: 0.005
