# @package _global_
name: withheld
about: Flows on the streets of counters that the twin never saw, against kriging.
variants:
  - {label: twin, options: [model=twin]}
options: [attack.onsets=0]
withhold: 10
measures:
  withheld: {}
