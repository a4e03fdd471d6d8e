defaults:
  - trend_schema
