# pedtwin writes its own run folder and messages, so Hydra is to write none.
defaults:
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: runs/.multirun
    subdir: .
