name: mtscid
window: 96
patches: [12, 24]
dropout: 0.1
temperature: 0.1
deseasonalise: true
batch_size: 32
stride: 4 # training hours for each window of an epoch
learning_rate: 0.002
