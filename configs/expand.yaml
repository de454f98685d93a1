defaults:
  - _hydra
  - _self_

audit: ??? # the folder of an audit, whose counters are the reference
counts: ??? # a file or folder of short counts, in any of the usual layouts and on the audit's clock
out: null # a CSV file for the averages; without one, they are only printed

data: {} # any option for reading that file, such as data.day_first=true
