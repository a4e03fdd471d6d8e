# @package _global_
# pinn-sir phases experiment=japan_sirf
# Patil and Manjarekar's 24 SIR-F phases of Japan, fitted afresh, with their rates scored beside ours.
defaults:
  - override /data: japan
  - override /model: sirf

phases:
  reference: japan_sirf_phases
  horizon: 7
