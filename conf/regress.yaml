defaults:
  - regress_schema
  - common
  - data: null
  - _self_
  - experiment: null
