# `full`, and lies that no test for copies or for sudden shifts is made for.
defaults:
  - full
  - _self_

families:
  creep:
    factor: [0.7]
    days: [5]
  invented:
    source: [weeks, forecast, peer, year]
