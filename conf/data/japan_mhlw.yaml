defaults:
  - data_schema
  - _self_

name: japan_mhlw
