"""How often the 90% bands of loss=levels hold the truth.

Stochastic SIR epidemics of three sizes report their cases and recoveries in three ways. The fit gets those
reports and the population, and nothing else.
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from benchmark_rt import DAYS, FAMILIES, POPULATION, SUBSTEPS

import pinn_sir

# People infected on the first day.
SIZES = {"small": 100, "medium": 1500, "large": 20_000}
WEEKDAY = np.array([0.1, 0.2, 0.15, 0.1, 0.05, -0.25, -0.45])
DATES = pd.date_range("2021-01-01", periods=DAYS + 1)
CURVES = ("r_effective", "beta", "gamma", "I")


def epidemic(rng, infected):
    """Each day's infections and recoveries, and the true curves. Redrawn until it keeps near its size."""
    t = np.arange(DAYS * SUBSTEPS + 1) / SUBSTEPS
    while True:
        gamma = rng.uniform(0.07, 0.15) * np.exp(rng.uniform(-0.3, 0.3) * t / DAYS)
        beta = gamma * rng.choice(list(FAMILIES.values()))(rng, t)
        susceptible, active = np.full(len(t), POPULATION - infected), np.full(len(t), infected)
        for step in range(len(t) - 1):
            caught = rng.binomial(susceptible[step], beta[step] * active[step] / POPULATION / SUBSTEPS)
            susceptible[step + 1] = susceptible[step] - caught
            active[step + 1] = active[step] + caught - rng.binomial(active[step], gamma[step] / SUBSTEPS)
        if infected / 4 < active.min() and active.max() < 20 * infected:
            break
    number = beta / gamma * susceptible / POPULATION
    truth = pd.DataFrame({"r_effective": number, "beta": beta, "gamma": gamma, "I": active})[::SUBSTEPS]
    return -np.diff(susceptible[::SUBSTEPS]), -np.diff((susceptible + active)[::SUBSTEPS]), truth


def held_back(rng, events, shares):
    """Each day reports its share of the events that are still waiting."""
    reports, waiting = np.zeros_like(events), 0
    for day, (count, share) in enumerate(zip(events, shares, strict=True)):
        reports[day] = rng.binomial(waiting + count, share)
        waiting += count - reports[day]
    return reports


def late(rng, events, weekday):
    """Every event is reported, but some wait, above all at weekends."""
    shares = weekday / weekday.max() * rng.lognormal(0, rng.uniform(0.05, 0.25), DAYS)
    return held_back(rng, events, shares.clip(0, 1))


def miscounted(rng, events, weekday):
    """Negative-binomial errors that are never put right, and so add up in the active count."""
    size = np.exp(rng.uniform(np.log(20), np.log(200)))
    return rng.negative_binomial(size, size / (size + events * weekday + 1e-9))


def batched(rng, events, weekday):
    return held_back(rng, events, rng.random(DAYS) < 1 / rng.uniform(2, 10))


# How the cases and the recoveries are reported.
REPORTING = {"late": (late, late), "miscounted": (miscounted, miscounted), "batches": (late, batched)}


def simulate(size, reporting, seed):
    rng = np.random.default_rng([seed, list(SIZES).index(size), list(REPORTING).index(reporting)])
    while True:
        *flows, truth = epidemic(rng, SIZES[size])
        weekday = np.resize(np.exp(rng.uniform(0.3, 1.2) * np.roll(WEEKDAY, rng.integers(7))), DAYS)
        confirmed, recovered = (
            np.append(0, report(rng, events, weekday / weekday.mean()).cumsum())
            for report, events in zip(REPORTING[reporting], flows, strict=True)
        )
        confirmed += SIZES[size]
        if (confirmed > recovered).all():
            break
    table = pd.DataFrame({"date": DATES, "confirmed": confirmed, "recovered": recovered})
    return pinn_sir.read_cases(table, population=POPULATION), truth


def score(curves, truth):
    """The share of days on which each band holds the truth, and how wide that of R_t is."""
    truth = truth.set_axis(DATES).loc[curves["date"]].set_axis(curves.index)
    covered = {name: truth[name].between(curves[f"{name}_q05"], curves[f"{name}_q95"]) for name in CURVES}
    return {
        **{name: days.mean() for name, days in covered.items()},
        "R_t, last 3 days": covered["r_effective"][-3:].mean(),
        "R_t, q95 / q05": (curves["r_effective_q95"] / curves["r_effective_q05"]).median(),
    }


def summarise(scores):
    groups = [scores.groupby(level=level, sort=False) for level in (0, 1)]
    groups.append(scores.groupby(lambda _: "all"))
    statistics = {name: "median" if "/" in name else "mean" for name in scores}
    return pd.concat(group.agg(statistics) for group in groups).round(3).to_string()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="the bands were chosen on seeds from 100")
    parser.add_argument("--quick", action="store_true", help="one seed of the middle size, not ten of each")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else 10))
    scores = {}
    for setting in itertools.product(["medium"] if options.quick else SIZES, REPORTING, seeds):
        cases, truth = simulate(*setting)
        scores[setting] = score(pinn_sir.fit(cases, loss="levels").curves(), truth)
    print(summarise(pd.DataFrame(scores).T))


if __name__ == "__main__":
    main()
