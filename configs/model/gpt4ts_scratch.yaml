name: gpt4ts_scratch
window: 50
segment: 25
width: null
layers: 2
batch_size: 16
stride: 4 # training hours for each window of an epoch
learning_rate: 0.003
