defaults:
  - _ray
  - _hydra
  - _self_

defended: ??? # the run folder of a twin with conservation
reference: ??? # and of one without
control: null # another seed of the reference, to show what margin chance gives
out: runs/margin

kappa: [1, 5] # compromised counters
sets: 5 # episodes at each κ, each with an onset of its own
strategy: random # random, degree, betweenness, or greedy on the reference's flows
horizon: 168 # hours of an episode
seed: 0 # of the episodes

steps: 100 # of each ascent, and of the search
methods: null # by default [pgd,lagrangian,ascent_up,ascent_down,search]
restarts: 0 # further ascents, from random signs
hops: 3 # attacks are optimised this far around their counters; null uses the whole graph
causal: true # false verifies each ascent as it stands; with methods=[pgd], that is the paper's attack
