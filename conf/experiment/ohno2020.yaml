# @package _global_
# pinn-sir forecast experiment=ohno2020
# Ohno, Uwate and Nishio: echo state networks on Japan's difference rates. 100 days train and 100 test.
defaults:
  - override /data: japan_mhlw
  - override /model: sir
  - override /forecaster: esn

data:
  population: 126000000
  # The paper does not give its first day. This is the first on which all three series are reported.
  start: "2020-02-14"
  end: "2020-09-01"
  repair: false

forecast:
  origin: "2020-05-24"
  window: 100
  horizon: 100

forecaster:
  source: differences
  runs: 30
  transmission: {units: 50, leak: 0.15, spectral_radius: 1.5, ridge: 0.5}
  others: {units: 50, leak: 0.8, spectral_radius: 1.1, ridge: 0.01}
