"""Whether R_t follows the data, on renewal epidemics of many kinds.

A series' score is the RMSE of log R_t, less its first 14 and last 7 days. The prior was tuned on the first
four families and the seeds below 1000. The others, and by default all the seeds, are held out.
"""

import argparse
import secrets

import numpy as np
import pandas as pd

import pinn_sir
from pinn_sir.dynamics.generation import parametric_interval

DAYS = 120
T = np.arange(DAYS)
SCORED = slice(14, -7)


def waves(rng):
    return rng.uniform(0.25, 0.45) * np.sin(2 * np.pi * (T / rng.uniform(16, 30) + rng.uniform()))


def autoregressive(rng):
    log_r = [rng.normal(0, 0.1)]
    for step in rng.normal(0, 0.07, DAYS - 1):
        log_r.append(0.93 * log_r[-1] + step)
    return np.array(log_r)


def steps(rng):
    changes = np.cumsum(rng.integers(18, 28, 8))
    return np.log(rng.permutation([0.75, 1.35]))[np.searchsorted(changes, T) % 2]


def constant(rng):
    return np.full(DAYS, rng.uniform(-0.04, 0.1))


def sawtooth(rng):
    """Transmission creeps up, until a measure cuts it."""
    return rng.uniform(0.4, 0.8) * ((T / rng.uniform(30, 60) + rng.uniform()) % 1 - 0.5)


def two_waves(rng):
    periods = rng.uniform([60, 14], [150, 35])[:, None]
    return rng.uniform([0.1, 0.05], [0.3, 0.2]) @ np.sin(2 * np.pi * (T / periods + rng.random((2, 1))))


def gatherings(rng):
    """A few days of high transmission on a slow decline."""
    middles = rng.uniform(15, DAYS - 15, (3, 1))
    return -0.1 + rng.uniform(0.3, 0.7, 3) @ np.exp(-0.5 * ((T - middles) / rng.uniform(1.5, 4)) ** 2)


def decay(rng):
    return -0.25 + rng.uniform(0.6, 1.0) * np.exp(-T / rng.uniform(25, 50))


TUNED = (waves, autoregressive, steps, constant)
HELD_OUT = (sawtooth, two_waves, gatherings, decay)


def simulate(rng, family, level, size, k=np.inf):
    """Reports and the true log R. Reports are the infections if `size` is None. `k` is for superspreading."""
    pmf = parametric_interval(5, 2, 20)
    while True:
        log_r, counts = family(rng), np.full(19 + DAYS, float(level))
        for day, number in enumerate(np.exp(log_r)):
            infectors = counts[day : 19 + day] @ pmf[:0:-1] + 1e-9
            luck = rng.gamma(k * infectors, 1 / (k * infectors)) if np.isfinite(k) else 1
            counts[19 + day] = rng.poisson(min(number * infectors * luck, 1e9))
        events = counts[19:]
        if np.convolve(events, np.ones(7) / 7, "valid").min() >= level / 10 and events.max() < 100 * level:
            return events if size is None else rng.negative_binomial(
                size, size / (size + events + 1e-9)
            ), log_r


def as_cases(counts, weekly=False):
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(counts)), "new_cases": counts})
    if weekly:
        table = table[: len(table) // 7 * 7].resample("W", on="date").sum().reset_index()
    return pinn_sir.read_cases(table)


def design(seeds):
    """(set, family, cases, log R) of each series."""
    for seed in seeds:
        for place, family in enumerate(TUNED):
            counts, log_r = simulate(np.random.default_rng([seed, place]), family, 180, [50, None][seed % 2])
            yield "tuned families", family.__name__, as_cases(counts), log_r
    for seed in seeds:
        for place, family in enumerate(HELD_OUT):
            rng = np.random.default_rng([seed, 10 + place])
            level, weekly = [5, 50, 500, 5000][(seed + place) % 4], seed // 4 % 2
            counts, log_r = simulate(rng, family, level, rng.choice([10, 30, 100]))
            name = "held out, weekly" if weekly else "held out, daily"
            yield name, f"{level} a day", as_cases(counts, weekly), log_r
        rng = np.random.default_rng([seed, 20])
        counts, log_r = simulate(rng, [constant, decay, two_waves][seed % 3], 60, [50, None][seed % 2], k=0.1)
        yield "superspreading", "k = 0.1", as_cases(counts), log_r


def score(cases, log_r):
    fit = pinn_sir.fit(cases, generation={"mean": 5, "sd": 2})
    curves = fit.curves().set_index("date").reindex(pd.date_range("2024-01-01", periods=DAYS))
    ours, low, high = np.log(curves[["r_effective", "r_effective_q05", "r_effective_q95"]].to_numpy().T)
    covered = (low <= log_r) & (log_r <= high)
    return {
        "RMSE": np.sqrt(np.nanmean((ours - log_r)[SCORED] ** 2)),
        "coverage": covered[SCORED].mean(),
        "last week": covered[np.isfinite(ours)][-7:].mean(),
        "passed": fit.verdict.passed,
        "false alarm": any("missed something" in text for text in fit.warnings),
        "steps": fit.verdict.steps,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000 + secrets.randbelow(10**6))
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--quick", action="store_true", help="one seed")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    rows = [{"set": name, "kind": kind, **score(*series)} for name, kind, *series in design(seeds)]
    scores = pd.DataFrame(rows)
    groups = pd.concat([scores, scores.assign(kind="all")]).groupby(["set", "kind"])
    table = groups.mean().assign(**{"worst coverage": groups["coverage"].min(), "series": groups.size()})
    print(f"Seeds {seeds[0]} to {seeds[-1]}\n{table.round(3).to_string()}")


if __name__ == "__main__":
    main()
