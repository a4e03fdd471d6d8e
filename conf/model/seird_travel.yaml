defaults:
  - model_schema
  - _self_

name: seird_travel
