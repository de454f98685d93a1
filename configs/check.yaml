defaults:
  - data: demo
  - _hydra
  - _self_

out: runs/check # a folder for the page and its tables
