# The paper's dates, which need counts up to the end of 2024.
defaults:
  - melbourne
  - _self_

splits:
  train: [2019-01-01, 2022-05-31]
  validation: [2022-06-01, 2022-06-30] # the paper gives no dates for this slice of its training
  calibration: [2022-07-01, 2022-12-31]
  test: [2023-01-01, 2024-12-31]
