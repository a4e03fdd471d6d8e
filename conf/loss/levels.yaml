# Follow the reported levels closely, on a relative scale.
defaults:
  - loss_schema
  - _self_

name: levels
