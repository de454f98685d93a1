name: split
alpha: 0.01
