name: catch
window: 48
band: 16
band_stride: 8
width: 32
head_width: 16
heads: 2
layers: 1
feed_forward: 32
dropout: 0.0
normalise: true # within each window, as published; it hides a steady offset
batch_size: 16
stride: 6 # training hours for each window of an epoch
learning_rate: 0.002
