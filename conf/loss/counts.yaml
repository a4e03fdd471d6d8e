# A negative-binomial likelihood of new reports, which gives 90% bands.
defaults:
  - loss_schema
  - _self_

name: counts
