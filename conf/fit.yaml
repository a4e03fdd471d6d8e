defaults:
  - fit_schema
  - common
  - data: south_korea
  - model: sir
  - network: windowed
  - optimizer: gauss_newton
  - loss: auto
  - _self_
  - experiment: null

objective: losses.total
