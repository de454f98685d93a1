# Also give sweep=NAME (lambda, twin_size or a baseline) or sweep=FILE. Other options go to every trial.
defaults:
  - _ray
  - _hydra
  - _self_

out: null # by default runs/sweep-NAME
export: null # run nothing, and write this file for `wandb sweep`
search:
  trials: null # at most this many; by default the file's run_cap, or the whole grid
  seed: 0
  round: 4 # Bayesian trials that are chosen together, and so can run side by side
