# The same training, tested on BATADAL's six months for development. Choose options here.
defaults:
  - batadal
  - _self_

name: BATADAL, development
test_counts: ${.dir}/dataset04.csv.gz
