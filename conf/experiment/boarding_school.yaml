# @package _global_
# pinn-sir simulate experiment=boarding_school
# Influenza in an English boarding school, 1978.
defaults:
  - override /model: sir

data:
  population: 763

model:
  rates:
    # The published 0.00218 multiplies S·I in people, so it is multiplied here by the population.
    beta: 1.66334
    gamma: 0.452

simulate:
  initial: {I: 1}
  days: 30
