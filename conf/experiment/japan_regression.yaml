# @package _global_
# pinn-sir regress experiment=japan_regression
# Patil and Manjarekar's regression of Japan's cumulative deaths, with their random split, which leaks.
defaults:
  - override /data: japan

regress:
  target: deaths
  covariates:
    - {source: japan, names: [Tested]}
    - {source: oxcgrt, region: Japan}
  columns: [Tested, stringency, recovered, confirmed, susceptible]
  split: random
