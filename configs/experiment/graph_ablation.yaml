# @package _global_
defaults:
  - _margin
  - _self_

name: graph_ablation
about: The street graph, against nearest neighbours and no graph. Each margin is against the same variant at λ = 0.
variants:
  - {label: full at lambda=0, options: [lambda=0]}
  - {label: full, options: [lambda=10], reference: full at lambda=0}
  - {label: knn at lambda=0, options: [model.graph=knn, lambda=0]}
  - {label: knn, options: [model.graph=knn, lambda=10], reference: knn at lambda=0}
  - {label: no graph at lambda=0, options: [model.graph=none, lambda=0]}
  - {label: no graph, options: [model.graph=none, lambda=10], reference: no graph at lambda=0}
