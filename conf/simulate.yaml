defaults:
  - simulate_schema
  - common
  - data: null
  - model: null
  - _self_
  - experiment: null
