name: itransformer
window: 168
width: 64
heads: 4
layers: 2
feed_forward: 128
dropout: 0.1
batch_size: 16
stride: 10 # training hours for each window of an epoch
learning_rate: 0.002
