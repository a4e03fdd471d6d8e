# @package _global_
# pinn-sir backtest experiment=flusight
# pinn-sir forecast experiment=flusight data.as_of=2024-01-10
# The CDC's FluSight hub: weekly influenza admissions in 52 places, as they stood in each round.
# docs/hubs.md describes the files, which are looked for in the folder flusight of PINN_SIR_DATA.
# What only one of the two commands takes is in extras/.
data:
  path: ${oc.env:PINN_SIR_DATA,.}/flusight/vintages.csv.gz
  population: ${oc.env:PINN_SIR_DATA,.}/flusight/populations.csv
  region: together
  columns: {new_admissions: value}

generation: {mean: 3.0, sd: 1.5}
