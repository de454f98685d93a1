# Real-valued readings of any sensor network. docs/networks.md gives the formats.
defaults:
  - files
  - _self_

name: Network
values: real
timezone: UTC
