# @package _global_
# pinn-sir fit experiment=jo2020
# Jo, Son, Hwang and Jung (2020): their networks and RK4 step. Add data=seoul, busan or daegu for the cities.
defaults:
  - override /network: mlp
  - override /loss: levels

network:
  width: 256
  depth: 4
rk4:
  step: 0.001
