defaults:
  - data: demo
  - _hydra
  - _self_

load: 4 # findings that you are willing to review for each counter and year; what is certain is extra
out: runs/audit # a folder for the page and its tables; an earlier audit there is replaced
