# Adam, with a warm-up and a cosine decay of its learning rate.
defaults:
  - adam_schema
  - _self_

name: adam
