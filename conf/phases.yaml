defaults:
  - phases_schema
  - common
  - data: south_korea
  - model: sirf
  - _self_
  - experiment: null
