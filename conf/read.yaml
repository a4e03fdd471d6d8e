defaults:
  - read_schema
  - common
  - data: south_korea
  - _self_
  - experiment: null
