# `broad`, and four families that no detector here was developed against. Report them apart.
defaults:
  - broad
  - _self_

families:
  spliced: {}
  damped: {}
  smeared: {}
  bent: {}
