# @package _global_
# What the experiments on the margin share. Not a choice by itself.
options:
  - attack.onsets=50
  - attack.families.replay=null
  - attack.families.ramp=null
  - attack.families.scale=null
  - +attack.families.coordinated={route:open,size:0.5}
metrics: [test/mae, test/crps, test/coverage90, test/far, attack/coordinated_open/vus_pr]
measures:
  margin: # the options of `pedtwin margin`
    kappa: [5]
    sets: 5
    horizon: 168
    steps: 100
