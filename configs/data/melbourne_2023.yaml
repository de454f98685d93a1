# Melbourne's counts from April to September 2023, which have both directions.
defaults:
  - melbourne
  - _self_

counts: ${.dir}/directional/hourly_2023.xlsx
sensors: ${.dir}/directional/sensors_2023.xlsx
omits_zeros: true
duplicates: missing # some look like parts of one hour, but their sums are not always plausible

splits:
  train: [2023-04-01, 2023-06-30]
  validation: [2023-07-01, 2023-07-14]
  calibration: [2023-07-15, 2023-08-15]
  test: [2023-08-16, 2023-09-18]
  excluded: null
