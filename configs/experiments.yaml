# Give experiment=NAME. Options that are not listed here, such as the data, go to every run.
defaults:
  - _ray
  - _hydra
  - _self_
  - experiment: null

name: null
about: ""
options: [] # of every run
variants: [] # each has a label, options of its own, and perhaps the label of its reference or a seed_offset
metrics: [] # keys of metrics.json
measures: {} # and what else is measured, with options; null leaves one out
withhold: 0 # counters that are kept from every run
seeds: [0]
out: runs/experiments # experiments that share it also share trained models, runs and attacks
