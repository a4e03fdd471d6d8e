# @package _global_
forecast:
  hub: ${oc.env:PINN_SIR_DATA,.}/flusight/tasks.json
  target: wk inc flu hosp
  # From the hub's README, for forecast.target=all: admissions per 100,000 people at horizons 0 to 3.
  rate_change:
    stable: [0.3, 0.5, 0.7, 1.0]
    large: [1.7, 3.0, 4.0, 5.0]
    fewest: 10.0
