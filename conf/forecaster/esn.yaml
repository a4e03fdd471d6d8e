defaults:
  - esn_schema
