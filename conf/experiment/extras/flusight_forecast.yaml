# @package _global_
forecast:
  hub: ${oc.env:PINN_SIR_DATA,.}/flusight/tasks.json
  target: wk inc flu hosp
  # From the hub's README, for forecast.target=all: admissions per 100,000 people at horizons 0 to 3.
  rate_change:
    thresholds: [[0.3, 1.7], [0.5, 3], [0.7, 4], [1, 5]]
    stable_below: 10
