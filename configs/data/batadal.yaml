# The Battle of the Attack Detection Algorithms: a clean year of a water network, and its test set.
defaults:
  - readings
  - _self_

name: BATADAL
dir: data/batadal
counts: ${.dir}/dataset03.csv.gz
test_counts: ${.dir}/test_dataset.csv.gz
graph: ${.dir}/CTOWN.INP
labels: ${.dir}/attacks.csv
drop_outside_labels: true # the list has the attacks of both sets
skip_columns: [ATT_FLAG]
day_first: true

splits:
  proportions: [0.7, 0.1, 0.2, 1] # of the clean year; the last is not used
