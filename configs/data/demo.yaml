# A simulated city. It needs no files and no network.
defaults:
  - _common
  - _self_

name: Demo city
timezone: Europe/Lisbon
holidays: PT
counted: pedestrians
simulation:
  seed: 0
  blocks: 11 # along each side
  counters: 20
  weeks: 40
