defaults:
  - forecast_schema
  - common
  - data: south_korea
  - model: sir
  - network: windowed
  - optimizer: gauss_newton
  - loss: counts
  - forecaster: damped
  - _self_
  - experiment: null
  # What an experiment that serves several commands sets for this one.
  - optional experiment/extras: ${experiment}_forecast
