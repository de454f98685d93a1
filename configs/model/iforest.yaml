name: iforest
trees: 100
sample: 256 # training hours for each tree
