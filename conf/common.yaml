# What every command shares.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

hydra:
  job:
    chdir: false
  # The command writes the files of .hydra/ itself, in a way that a kill cannot cut short.
  output_subdir: null
  run:
    dir: outputs/${hydra.job.name}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: ${hydra.run.dir}
