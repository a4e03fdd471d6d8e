defaults:
  - baseline_schema
