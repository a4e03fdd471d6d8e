# @package _global_
forecast:
  hub: ${oc.env:PINN_SIR_DATA,.}/flusight/tasks.json
  target: wk inc flu hosp
