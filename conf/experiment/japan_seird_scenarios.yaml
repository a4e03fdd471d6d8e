# @package _global_
# pinn-sir simulate experiment=japan_seird_scenarios
# A year of Japan's epidemic at the published R0, with a change on 9 March 2020.
defaults:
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

simulate:
  r0: 2.8806
  initial: {I: 1}
  start: "2020-01-16"
  days: 365
  scenarios:
    no_inbound_travel: {date: "2020-03-09", rates: {n_in: 0}}
    # These values of R0 are illustrations, not the source's.
    r0_two: {date: "2020-03-09", r0: 2.0}
    r0_one_and_a_half: {date: "2020-03-09", r0: 1.5}
    r0_below_one: {date: "2020-03-09", r0: 0.9}
