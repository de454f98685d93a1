# Also give sweep=NAME, one of configs/sweep/, or sweep=FILE. Other options go to every trial.
defaults:
  - _ray
  - _hydra
  - _self_

out: null # by default runs/sweep-NAME
search:
  trials: null # at most this many; by default the file's run_cap, or the whole grid
  seed: 0
  round: 4 # Bayesian trials that are chosen together, and so can run side by side
