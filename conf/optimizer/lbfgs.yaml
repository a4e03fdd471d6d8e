# L-BFGS with a strong Wolfe line search.
defaults:
  - lbfgs_schema
  - _self_

name: lbfgs
