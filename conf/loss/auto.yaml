# Levels where the data have usable recoveries, and counts where they do not.
defaults:
  - loss_schema
  - _self_

name: auto
