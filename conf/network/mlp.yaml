# One plain tanh network for each curve. It suits series of up to a few months.
defaults:
  - mlp_schema
  - _self_

name: mlp
