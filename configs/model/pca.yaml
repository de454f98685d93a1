name: pca
explained: 0.9 # share of the variance that the kept components explain
