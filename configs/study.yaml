defaults:
  - protocol: two_cores
  - _hydra
  - _self_

dir: null # the folder of Melbourne's data; without it, the data is downloaded
cities: null # the folder of the other cities' counts; without it, their stages are left out
batadal: null # the folder of that competition's files; without it, its stage is left out
stages: null # by default all; [] only writes the pages
workers: 2 # jobs at a time, each on one thread; more than one needs Ray

out: runs/study # the runs; the same command goes on from what is here
results: docs/results # the tables, and how each was made
pages: # their generated parts are written again
  [README.md, docs/results.md, docs/certificate.md, docs/flows.md, docs/results/detection.md,
   docs/results/hardened.md, docs/results/conservation.md, docs/results/forecasts.md,
   docs/results/cost.md, docs/results/setting.md, docs/results/networks.md]
