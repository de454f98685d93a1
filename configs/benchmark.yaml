defaults:
  - model: twin
  - data: null # by default, simulated streets about as large as Melbourne's
  - _hydra
  - _self_

lambda_tr: 10
lambda_det: 10

hours: 48 # scored in each timing
repeats: 7 # timings, of which the median is kept
blocks: 49 # side of the simulated network; the scaling test also builds one with ten times the area
counters: 46 # on the simulated networks
run: null # a trained twin, on which the adversary is timed too
steps: 300 # of each ascent; the plain one takes seconds for each
out: null # a JSON file for the results
