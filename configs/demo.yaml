defaults:
  - _hydra
  - _self_

out: runs/demo # the run folder of the paper's twin; the page and the rest go inside it
overwrite: false # replace the runs that are there
# Of every run. The city is smaller than that of data=demo, to be quick.
options:
  [data.simulation.blocks=7, data.simulation.counters=16, attack.onsets=16, attack.families.replay.lag=168,
   attack.families.ramp=null, trainer.max_epochs=4]
audited_weeks: 110 # of the simulated city
faults: 6 # planted for the audit, of kinds and at times that are drawn at random
