# Every family, the faults and the adversaries. Leaderboards use it.
defaults:
  - default
  - _self_

families:
  noisy_replay:
    lag: [168]
    noise: [0.05] # relative, on top of Poisson noise
  coordinated:
    route: [open, loop]
    size: [0.5] # walkers, as a share of the median compromised counter's

fault_onsets: 50
adversary_onsets: 3
