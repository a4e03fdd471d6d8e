defaults:
  - nowcast_schema
  - common
  - data: south_korea
  - model: sir
  - loss: counts
  - _self_
  - experiment: null
