# @package _global_
name: threshold_rules
about: The false alarms of each rule, at its nominal level.
variants:
  - {label: sigma3, options: [threshold=sigma3]}
  - {label: sigma5, options: [threshold=sigma5]}
  - {label: split, options: [threshold=split]}
  - {label: adaptive, options: [threshold=adaptive]}
options: [attack.onsets=0]
metrics: [test/far, test/blind]
measures:
  alarms: {}
