# @package _global_
# pinn-sir simulate experiment=wuhan
# One case of COVID-19 in a city the size of Wuhan, with nothing done to stop it.
defaults:
  - override /model: sir

data:
  population: 11080000

model:
  rates:
    gamma: 0.071428

simulate:
  r0: 3.4
  initial: {I: 1}
  days: 300
