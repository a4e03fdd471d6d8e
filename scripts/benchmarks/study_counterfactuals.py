"""How often the 90% interval of the infections averted holds the truth, on fresh simulated series.

A series has 200 days of a renewal epidemic whose log R drifts slowly, and falls by 0.3 on three holidays of
14 days. The question is how many infections the last 180 days would have had without the holidays.
"""

import argparse

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import gaussian_filter1d

import pinn_sir
from pinn_sir.dynamics.generation import resolve_generation

GENERATION = {"mean": 5, "sd": 2}
PMF = np.array(resolve_generation(GENERATION).pmf)
DATES = pd.date_range("2024-01-01", periods=200)
EFFECT = -0.3
# Whether infections are Poisson, and the size of the reports' negative-binomial noise, if any.
DESIGNS = {"Noisy reports": (False, 50), "Chance in transmission": (True, None), "Both": (True, 50)}


def simulated(generator, chance, size):
    """The table, and the true infections averted. The world without holidays has the same luck."""
    starts = np.array([40, 95, 150]) + generator.integers(-8, 9, 3)
    holiday = np.isin(np.arange(200), np.add.outer(starts, np.arange(14))).astype(float)
    drift = gaussian_filter1d(generator.normal(size=400), 18)[100:300]
    log_r = 0.075 + 0.06 * (drift - drift.mean()) / drift.std()
    worlds = np.full((len(PMF), 2), 200.0)
    for day in range(200):
        means = np.exp(log_r[day] + EFFECT * holiday[day] * np.array([1, 0])) * (
            PMF[1:] @ worlds[: -len(PMF) : -1]
        )
        worlds = np.vstack([worlds, means * (generator.poisson(means[0]) / means[0] if chance else 1)])
    actual, without = worlds[len(PMF) :].T
    counts = generator.negative_binomial(size, size / (size + actual + 1e-9)) if size else actual.round()
    return pd.DataFrame({"date": DATES, "new_cases": counts, "holiday": holiday}), np.sum(actual - without)


def estimated(table):
    cases, laws = pinn_sir.read_cases(table[["date", "new_cases"]]), {"beta": ["holiday", "t"]}
    fit = pinn_sir.fit(cases, generation=GENERATION, covariates=table, inputs=laws, form="linear")
    scenarios = {"open": {"day": 0, "covariates": {"holiday": 0}}}
    row = pinn_sir.simulate(start_from=fit, start=DATES[19], scenarios=scenarios).scenarios.iloc[1]
    return row[["averted", "averted_q05", "averted_q95"]].to_numpy(float)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="series of each design")
    parser.add_argument("--seed", type=int, help="the default gives fresh series")
    parser.add_argument("--quick", action="store_true", help="one series of each design")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    generator, runs = np.random.default_rng(arguments.seed), 1 if arguments.quick else arguments.runs
    print("| Noise | Truth inside the 90% interval | Median error | Median ratio to the truth |")
    print("|---|---|---|---|")
    for name, design in DESIGNS.items():
        tables, truths = zip(*(simulated(generator, *design) for _ in range(runs)), strict=True)
        value, low, high = np.transpose([estimated(table) for table in tables])
        held, ratio = np.mean((low <= truths) & (truths <= high)), value / truths
        print(
            f"| {name} | {held:.0%} | {np.median(np.abs(ratio - 1)):.0%} | {np.median(ratio):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
