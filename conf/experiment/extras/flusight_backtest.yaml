# @package _global_
backtest:
  truth: ${oc.env:PINN_SIR_DATA,.}/flusight/final.csv
  other_scores: ${oc.env:PINN_SIR_DATA,.}/flusight/scores.csv.gz
