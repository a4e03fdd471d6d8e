defaults:
  - forecast_schema
  - common
  - data: south_korea
  - model: sir
  - loss: counts
  - forecaster: damped
  - _self_
  - experiment: null
  # What an experiment that serves several commands sets for this one.
  - optional experiment/extras: ${experiment}_forecast
