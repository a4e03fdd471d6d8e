defaults:
  - data_schema
  - _self_

name: italy
