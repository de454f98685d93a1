# @package _global_
name: pandemic
about: Detectors that were set up before the pandemic, and then met it with no attack.
variants:
  - {label: twin sigma5, options: [model=twin, threshold=sigma5]}
  - {label: twin split, options: [model=twin, threshold=split]}
  - {label: twin adaptive, options: [model=twin, threshold=adaptive]}
  - {label: gdn split, options: [model=gdn, threshold=split]}
  - {label: gdn adaptive, options: [model=gdn, threshold=adaptive]}
  - {label: mtscid split, options: [model=mtscid, threshold=split]}
  - {label: mtscid adaptive, options: [model=mtscid, threshold=adaptive]}
options:
  - data=melbourne
  - data.weather=null # 2019 has none to learn from
  - data.splits.train=[2019-01-01,2019-11-30]
  - data.splits.validation=[2019-12-01,2019-12-31]
  - data.splits.calibration=[2020-01-01,2020-03-15]
  - data.splits.test=[2020-03-16,2021-10-21]
  - data.splits.excluded=null
  - attack.onsets=0
metrics: [test/far, test/blind]
measures:
  alarms: {}
