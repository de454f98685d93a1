# @package _global_
defaults:
  - _margin
  - _self_

name: lambda_sweep
about: The weight of conservation, in both the loss and the score.
variants:
  - {label: lambda=0, options: [lambda=0]}
  - {label: lambda=0.1, options: [lambda=0.1], reference: lambda=0}
  - {label: lambda=1, options: [lambda=1], reference: lambda=0}
  - {label: lambda=10, options: [lambda=10], reference: lambda=0}
  - {label: lambda=100, options: [lambda=100], reference: lambda=0}
  - {label: lambda=1000, options: [lambda=1000], reference: lambda=0}
