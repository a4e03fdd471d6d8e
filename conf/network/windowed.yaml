# Tiny tanh networks, one every few days. Cost is linear in the days.
defaults:
  - windowed_schema
  - _self_

name: windowed
