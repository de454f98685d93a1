# @package _global_
defaults:
  - _margin
  - _self_

name: threshold_ablation
about: The adaptive threshold against a fixed one. Each margin is against the same variant at λ = 0.
variants:
  - {label: full at lambda=0, options: [lambda=0]}
  - {label: full, options: [lambda=10], reference: full at lambda=0}
  - {label: split at lambda=0, options: [threshold=split, lambda=0]}
  - {label: split, options: [threshold=split, lambda=10], reference: split at lambda=0}
