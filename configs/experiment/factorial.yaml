# @package _global_
defaults:
  - _margin
  - _self_

name: factorial
about: Conservation in the loss, in the score, in both and in neither.
variants:
  - {label: neither, options: [lambda=0]}
  - {label: loss only, options: [lambda_tr=10, lambda_det=0], reference: neither}
  - {label: score only, options: [lambda_tr=0, lambda_det=10], reference: neither}
  - {label: both, options: [lambda=10], reference: neither}
