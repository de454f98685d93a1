defaults:
  - data: demo
  - _hydra
  - _self_

load: 4 # findings that you are willing to review for each counter and year; what is certain is extra
out: runs/audit # the folder of the city's record, its page and its tables; it is made or brought up to date
groups: null # named groups of counters whose growth you want, as {Centre: [17, 18]}; the record keeps them

reanalyse: false # judge the settled past again too, but for the frozen years
freeze: null # a year whose figures are to stay as they now are, such as 2024
reopen: null # a frozen year that may change again
note: "" # why, for the trail of frozen years
