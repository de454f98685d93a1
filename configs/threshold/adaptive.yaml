name: adaptive
alpha: 0.01
step: 0.001 # a larger one corrects the rate sooner, and is blind more often
buffer: 1344 # hours of scores: eight weeks
