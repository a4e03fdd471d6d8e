# @package _global_
# pinn-sir estimate experiment=japan_seird
# R0 in Japan to 8 March 2020, with each cumulative count taken as Poisson around that day's I.
defaults:
  - override /data: japan_early
  - override /model: seird_travel

data:
  population: 126800001

model:
  rates:
    sigma: 0.16666666666666666  # latent for 6 days
    gamma: 0.4166666666666667  # infectious for 2.4 days
    fatality: 0.0001
    n_in: 70000
    n_out: 40000

estimate:
  objective: poisson
  active_from: confirmed
  initial: {I: 1}
  fit_initial: false
