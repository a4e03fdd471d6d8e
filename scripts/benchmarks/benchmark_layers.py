"""What training every layer gains over training the output layers, and what a term of your own costs."""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import torch
from _timing import median_seconds
from benchmark_rt import FAMILIES, GAMMA, POPULATION, SCORED, simulate

import pinn_sir


def as_cases(reports):
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=len(reports)), "new_cases": reports})
    return pinn_sir.read_cases(table, population=POPULATION)


def compare_layers(seeds, repeats):
    cities = [pinn_sir.read_cases(name) for name in ("south_korea", "seoul", "busan", "daegu")]
    epidemics = [simulate(family, seed) for family in FAMILIES for seed in seeds]
    rows = {}
    for layers in ("output", "all"):
        fit = partial(pinn_sir.fit, optimizer={"layers": layers})
        verdicts = [fit(cases).verdict for cases in cities]
        errors = [
            (fit(as_cases(reports), rates={"gamma": GAMMA}).curves()["r_effective"] - truth)[SCORED]
            for reports, truth in epidemics
        ]
        rows[layers] = {
            "RK4 against data, %": 100 * np.mean([v.rk4_against_data for v in verdicts]),
            "against networks, %": 100 * max(max(v.rk4_against_networks.values()) for v in verdicts),
            "RMSE of R_t": np.sqrt(np.mean(np.square(errors))),
        }
    jobs = [partial(pinn_sir.fit, cities[0], optimizer={"layers": layers}) for layers in rows]
    seconds = median_seconds(jobs, repeats)
    print(pd.DataFrame(rows).T.assign(time=seconds / seconds[0]).round(4).to_string())


def cost_of_a_term(repeats):
    terms = {"bends": lambda curves: curves["beta"].log().diff(n=2) / 0.1}
    jobs = []
    for days in (150, 1500):
        reports = np.random.default_rng(0).poisson(500 * np.exp(np.sin(np.arange(days) / 20)))
        fit = partial(pinn_sir.fit, as_cases(reports), rates={"gamma": GAMMA})
        jobs += [fit, partial(fit, terms=terms)]
    plain, short, _, long = median_seconds(jobs, repeats)
    print(
        f"A local term: {short / plain:.1f} times a plain fit, and {long / short:.1f} for ten times the days"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and time everything once")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    compare_layers(range(1 if quick else 4), 1 if quick else 5)
    cost_of_a_term(1 if quick else 3)


if __name__ == "__main__":
    main()
