name: dada
weights: null # a path, or hf://OWNER/REPOSITORY/FILE
window: 100
patch: 5
width: 64
blocks: 10
mask_pairs: 5
