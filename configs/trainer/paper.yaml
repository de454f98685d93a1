defaults:
  - default
  - _self_

max_epochs: 200
patience: 30
