# What every city shares. Not a choice by itself.
counted: null # what the counters count, such as bicycles, for the city's pages
holidays: null # whose public holidays: a country (NZ) or a subdivision (AU-VIC)

directional: false # observe the two directions of a counter separately, where the data has them

omits_zeros: false # the source writes no row for an hour with no walkers
max_gap_hours: 6 # if so, a longer run of absent rows is an outage
zero_run_hours: 24 # a run of this many zeros is an outage; null keeps them all

min_coverage: 0.8 # share of hours, from the start of training to the end of the test
max_move_m: 10 # a counter whose listed positions lie farther apart has moved
exclude: [] # counter ids to leave out
match_radius_m: 50 # a counter farther than this from every street is dropped

splits:
  # Each is [first day, last day] in local time. Give all four, or none to split by proportion.
  train: null
  validation: null
  calibration: null
  test: null
  excluded: null # a block that no window or state may cross
  proportions: [0.55, 0.1, 0.15, 0.2]
  origin: 0 # 1, 2, ...: a rolling origin inside the training period, counted from its end
  origin_hours: [336, 672, 1008] # its validation, calibration and test lengths
