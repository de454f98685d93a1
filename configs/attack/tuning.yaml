# For choosing options: attacks on the validation split alone.
defaults:
  - default
  - _self_

onsets: 0
validation_onsets: 20
