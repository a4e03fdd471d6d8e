defaults:
  - damped_schema
