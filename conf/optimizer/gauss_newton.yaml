# Levenberg-Marquardt steps with geodesic acceleration.
defaults:
  - gauss_newton_schema
  - _self_

name: gauss_newton
