defaults:
  - data_schema
  - _self_

name: jhu
