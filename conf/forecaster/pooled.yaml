defaults:
  - pooled_schema
