defaults:
  - data: demo
  - threshold: adaptive
  - attack: full
  - trainer: default
  - logger: csv
  - _ray
  - _hydra
  - _self_

models: [] # to run, each with any options of its own: [cusum,'twin lambda=0']; the controls are added
seeds: [0]
runs: [] # folders of finished runs, to rank as well
transfer_from: auto # a twin's run, whose stealthy attacks every model meets; auto uses `twin` if it is in models
own_thresholds: true # a model that names a rule, as hardened_twin does, keeps it, at the shared alpha
out: runs/leaderboard
