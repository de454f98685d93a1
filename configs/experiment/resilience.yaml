# @package _global_
name: resilience
about: >-
  What the bounded gain and the quarantine do for the hardened twin's flows when five counters
  triple their counts, on a rolling origin inside the training period.
options:
  - model=hardened_twin
  - data.splits.origin=1
  - data.splits.origin_hours=[336,1008,1008]
  - attack.onsets=0
  - trainer.max_epochs=2
variants:
  - {label: whole, options: []}
  - {label: unbounded gain, options: [model.gain_limit=null]}
  - {label: no quarantine, options: [model.action_rate=0]}
measures:
  distortion: {factor: 3, hours: 24, onsets: 10}
