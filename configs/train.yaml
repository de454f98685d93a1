defaults:
  - data: demo
  - threshold: adaptive
  - model: twin # after the threshold, since a model may choose another
  - head: native # how the model's residuals are scored; native is its own score
  - attack: default
  - trainer: default
  - logger: csv
  - _hydra
  - _self_

lambda: 10 # weight of conservation; sets both of these
lambda_tr: ${lambda} # in the training loss
lambda_det: ${lambda} # in the detection score

seed: 0
out: null # the run folder; by default one under runs/, named after the options
overwrite: false # replace the run that is in `out`
