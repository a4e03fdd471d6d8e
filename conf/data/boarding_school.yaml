defaults:
  - data_schema
  - _self_

name: boarding_school
