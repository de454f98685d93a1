# The paper's grid. It sweeps the ramp's size without giving the values.
defaults:
  - default
  - _self_

families:
  ramp:
    days: [1, 7, 30]
    size: [0.25, 0.5, 1.0]
  coordinated:
    route: [open, loop]
  scale:
    factor: [0.6, 0.8, 1.25, 1.6]
