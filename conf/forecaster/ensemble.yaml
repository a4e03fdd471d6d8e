defaults:
  - ensemble_schema
