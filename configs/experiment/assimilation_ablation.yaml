# @package _global_
defaults:
  - _margin
  - _self_

name: assimilation_ablation
about: The twin with and without its gain. Each margin is against the same variant at λ = 0.
variants:
  - {label: full at lambda=0, options: [lambda=0]}
  - {label: full, options: [lambda=10], reference: full at lambda=0}
  - {label: forecaster at lambda=0, options: [model.assimilate=false, lambda=0]}
  - {label: forecaster, options: [model.assimilate=false, lambda=10], reference: forecaster at lambda=0}
