# What every command shares.
defaults:
  - _self_
  - override /hydra/job_logging: none

hydra:
  job:
    chdir: false
  run:
    dir: outputs/${hydra.job.config_name}/${now:%Y-%m-%d_%H-%M-%S_%f}
