far: 0.01 # the realised false-alarm rate at which attacks are evaluated
onsets: 200 # episodes of each attack; 0 skips the attacks
validation_onsets: 0 # episodes on the validation split, which give validation/partial_auc
horizon: 168 # hours of an episode
kappa: 5 # compromised counters
sets: random # how they are chosen: random, degree, betweenness or greedy
set_options: {} # greedy takes run: a trained twin, on whose flows it measures impact
seed: 0 # of the episodes; apart from the model's seed, so that all runs meet the same ones
shams: 2 # streams in each episode that are off by one pedestrian, against which skill is measured
load: 4.0 # findings on clean data for each counter and year, at which faults are scored
fault_onsets: 0 # a second task, if the detector has evidence: episodes of attack=faults, no more than `onsets`

# Each family runs every combination of its options; null leaves it out. `none` always runs.
families:
  replay:
    lag: [24, 168]
  ramp:
    days: [30]
    size: [1.0] # in interquartile ranges of the counter
  scale:
    factor: [0.6, 0.8]

# Adversaries know the detector. null leaves one out.
adversary_onsets: 0
adversary_horizon: 48 # hours, and no more than `horizon`
adversaries:
  whitebox:
    steps: 20
  blinding: {}
