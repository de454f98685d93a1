# `from_run` is that section of the run's own config.
defaults:
  - data: from_run
  - threshold: from_run
  - head: from_run # another is fitted to the run's model, which is not trained again
  - attack: from_run
  - trainer: from_run
  - logger: csv
  - _hydra
  - _self_

run: ??? # the folder of a trained run
lambda_det: null # by default the run's
out: null
overwrite: false
