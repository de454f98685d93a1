# @package _global_
defaults:
  - _margin
  - _self_

name: sink_ablation
about: Sinks with and without their bound. Each margin is against the same variant at λ = 0.
variants:
  - {label: full at lambda=0, options: [lambda=0]}
  - {label: full, options: [lambda=10], reference: full at lambda=0}
  - {label: unbounded at lambda=0, options: [model.bounded_sinks=false, lambda=0]}
  - {label: unbounded, options: [model.bounded_sinks=false, lambda=10], reference: unbounded at lambda=0}
