name: gpt4ts
weights: null # a path, or hf://OWNER/REPOSITORY/FILE
window: 100
segment: 25
width: 768
layers: 6
batch_size: 32
stride: 1 # training hours for each window of an epoch
learning_rate: 0.0001
