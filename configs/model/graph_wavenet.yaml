name: graph_wavenet
blocks: 2
width: 24
skip_width: 64
learn_graph: true
dropout: 0.0
batch_size: 16
stride: 10 # training hours for each window of an epoch
learning_rate: 0.005
