name: dcdetector
window: 48
patches: [4, 6]
width: 16
layers: 3
direction: discrepancy
normalise: true # within each window, as published; it hides a steady offset
epochs: 3
batch_size: 32
stride: 2 # training hours for each window of an epoch
learning_rate: 0.0001
