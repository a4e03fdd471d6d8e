defaults:
  - estimate_schema
  - common
  - data: south_korea
  - model: sir
  - _self_
  - experiment: null
