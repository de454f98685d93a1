# How single counters fail. `attack.kappa=3` has three fail, on different days.
defaults:
  - default
  - _self_

onsets: 100
horizon: 336
kappa: 1

# Each takes `size`, `spread` and `stagger`; attacks/faults.py explains them.
families:
  replay: null
  ramp: null
  scale: null
  half: {}
  cap: {}
  lost_direction: {}
  swap: {}
  clock: {}
  blind: {}
  dropouts: {}
  phantom: {}
  low: {}
  high: {}
  fade: {}
