accelerator: auto # a CUDA GPU if there is one; Apple's is used only as mps
devices: 1 # more train under DDP, each on batches of its own
max_epochs: 8
patience: 4 # epochs with no better validation loss before training stops
gradient_clip: 1.0 # largest norm of a gradient
