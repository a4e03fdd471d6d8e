defaults:
  - data_schema
  - _self_

name: south_korea
