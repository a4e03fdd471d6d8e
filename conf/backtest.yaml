defaults:
  - backtest_schema
  - common
  - data: south_korea
  - model: sir
  - forecaster: damped
  - _self_
  - experiment: null
