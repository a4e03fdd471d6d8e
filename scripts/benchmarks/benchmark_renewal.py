"""Accuracy, calibration and cost of R_t under a generation interval.

A series' score is the RMSE of log R_t over days 21 to 142. The renewal set in PINN_SIR_DATA holds the
estimates of EpiLPS and EpiEstim. Fresh epidemics are compared with Cori's estimate, centred on its window.
Every method gets the reported cases and the true interval.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import median_seconds

import pinn_sir
from pinn_sir.classical.cori import cori
from pinn_sir.dynamics.generation import parametric_interval

DAYS, SCORED = 150, slice(21, 143)
T = np.arange(DAYS)
# The mean and deviation of each generation interval, in days.
DISEASES = {"influenza": (2.8, 1.3), "covid": (5.0, 2.0), "measles": (12.0, 3.0)}
LONGEST_INTERVAL = 40
CORI_WINDOWS = (3, 5, 7, 9, 11, 15, 21)
WEEKDAY = np.array([0.1, 0.2, 0.15, 0.1, 0.05, -0.25, -0.45])


def lockdown(rng):
    closes, opens = rng.integers(35, 45), rng.integers(85, 100)
    return np.log(np.interp(T, [closes, closes + 6, opens, opens + 10], [1.45, 0.72, 0.72, 1.25]))


def seasonal(rng):
    return np.log(1.04 + 0.3 * np.sin(2 * np.pi * (T / rng.uniform(45, 120) + rng.uniform())))


def drift(rng):
    """Straight lines between random values, 15 days apart."""
    knots = np.arange(0, DAYS + 1, 15)
    return np.interp(T, knots, rng.normal(0.03, 0.18, len(knots)))


def steps(rng):
    changes = np.sort(rng.integers(20, 140, rng.integers(1, 4)))
    return rng.normal(0.02, 0.22, 4)[np.searchsorted(changes, T)]


def walk(rng):
    return 0.05 + np.cumsum(rng.normal(0, rng.uniform(0.015, 0.04), DAYS))


# Each gives log R under an interval of five days. The first three are like those of the renewal set.
SHAPES = {shape.__name__: shape for shape in (lockdown, seasonal, drift, steps, walk)}


def infections(rng, log_r, pmf, level):
    """Poisson draws from the renewal equation, after a steady past."""
    past = len(pmf) - 1
    counts = np.full(past + len(log_r), level)
    for day, number in enumerate(np.exp(log_r)):
        counts[past + day] = rng.poisson(min(number * counts[day : past + day] @ pmf[:0:-1], 1e9))
    return counts[past:]


def reports(rng, events):
    weekday = np.exp(rng.uniform(0, 1.2) * np.roll(WEEKDAY, rng.integers(7)))
    mean = events * np.resize(weekday / weekday.mean(), len(events))
    size = np.exp(rng.uniform(np.log(10), np.log(100)))
    return rng.negative_binomial(size, size / (size + mean + 1e-9))


def interval(disease):
    pmf = parametric_interval(*DISEASES[disease], LONGEST_INTERVAL)
    return pmf / pmf.sum()


def simulate(disease, shape, seed):
    """Daily reports and the true log R. Redrawn until the size is right."""
    rng = np.random.default_rng([seed, list(DISEASES).index(disease), list(SHAPES).index(shape)])
    while True:
        # The same rates of growth take a larger R under a longer interval.
        log_r = SHAPES[shape](rng) * DISEASES[disease][0] / 5
        events = infections(rng, log_r, interval(disease), np.exp(rng.uniform(np.log(20), np.log(1000))))
        if np.quantile(events, 0.05) >= 5 and events.max() < 100_000:
            return reports(rng, events), log_r


def as_cases(counts, **settings):
    dates = pd.date_range("2021-01-01", periods=len(counts))
    return pinn_sir.read_cases(pd.DataFrame({"date": dates, "new_cases": counts}), **settings)


def rmse(estimate, log_r):
    return np.sqrt(np.mean((np.log(np.asarray(estimate)[SCORED]) - log_r[SCORED]) ** 2))


def score(counts, log_r, pmf):
    fit = pinn_sir.fit(as_cases(counts), generation={"pmf": list(pmf)})
    curves = fit.curves().tail(DAYS)
    low, high = np.log(curves[["r_effective_q05", "r_effective_q95"]].to_numpy().T)
    covered = ((low <= log_r) & (log_r <= high))[SCORED].mean()
    return {"RMSE": rmse(curves["r_effective"], log_r), "coverage": covered, "passed": fit.verdict.passed}


def score_published(folder, quick):
    table, intervals = pd.read_csv(folder / "epidemics.csv"), pd.read_csv(folder / "intervals.csv")
    table = table[(table["draw"] == 0) & (table["disease"] == "covid")] if quick else table
    for (disease, shape, _), rows in table.groupby(["disease", "shape", "draw"], sort=False):
        log_r = np.log(rows["true_r"].to_numpy())
        ours = score(rows["new_cases"].to_numpy(), log_r, intervals[disease])
        peers = {"EpiLPS": rmse(rows["epilps"], log_r), "EpiEstim": rmse(rows["epiestim"], log_r)}
        yield {"disease": disease, "shape": shape, **ours, **peers}


def score_fresh(disease, shape, seed):
    (counts, log_r), pmf = simulate(disease, shape, seed), interval(disease)
    scores = {"disease": disease, "shape": shape, **score(counts, log_r, pmf)}
    for window in CORI_WINDOWS:
        estimate = cori(counts.astype(float), pmf, window)["mean"]
        centred = estimate.set_axis(estimate.index - window // 2).reindex(T).ffill().bfill()
        scores[f"Cori {window}"] = rmse(centred, log_r)
    return scores


def means(scores):
    """A row for each disease, for each shape and for all series."""
    groups = [scores.groupby(key, sort=False) for key in ("disease", "shape", lambda _: "all")]
    return pd.concat(group.mean(numeric_only=True) for group in groups)


def report(title, scores, table, peers):
    ratios = {f"/ {peer}": table["RMSE"] / table[peer] for peer in peers}
    shown = table[["RMSE", *peers]].assign(**ratios).join(table[["coverage", "passed"]])
    cells = scores.groupby(["disease", "shape"])["coverage"].mean()
    print(f"{title}, {len(scores)} series\n{shown.round(4).to_string()}")
    print(
        f"The lowest coverage of one disease in one shape: {cells.min():.1%} ({', '.join(cells.idxmin())})\n"
    )


def report_times(quick):
    """Waves that come back to their level, so that the long series is ten of the short one's kind."""
    rng, pmf, short = np.random.default_rng(0), interval("covid"), 40 if quick else DAYS
    waves = 1000 * np.exp(np.sin(2 * np.pi * np.arange(10 * short) / 75))
    counts = reports(rng, waves)
    renewal = partial(pinn_sir.fit, generation={"pmf": list(pmf)})
    jobs = [
        partial(pinn_sir.fit, as_cases(counts[:short], population=1e8), rates={"gamma": 0.2}, loss="counts"),
        partial(renewal, as_cases(counts[:short])),
        partial(renewal, as_cases(counts)),
    ]
    sir, ours, long = median_seconds(jobs, 1 if quick else 7)
    print(f"{short} days take {ours:.3f} s, {ours / sir:.2f} times the {sir:.3f} s of SIR under loss=counts.")
    print(f"{10 * short} days take {long:.2f} s, {long / ours:.1f} times as long.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="the priors were chosen on seeds from 100")
    parser.add_argument("--quick", action="store_true", help="one disease and one seed, not three and six")
    options = parser.parse_args()
    folder = Path(os.environ.get("PINN_SIR_DATA", "")) / "renewal"
    if folder.is_dir():
        scores = pd.DataFrame(score_published(folder, options.quick))
        report("The renewal set", scores, means(scores), ["EpiLPS", "EpiEstim"])
    else:
        print("To compare with EpiLPS, name the folder that holds renewal/epidemics.csv in PINN_SIR_DATA.\n")

    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else 6))
    diseases = ["covid"] if options.quick else DISEASES
    scores = pd.DataFrame(score_fresh(name, shape, k) for name in diseases for shape in SHAPES for k in seeds)
    table = means(scores)
    table["best Cori"] = table.filter(like="Cori").min(axis=1)
    report("Fresh epidemics", scores, table, ["Cori 7", "best Cori"])
    report_times(options.quick)


if __name__ == "__main__":
    main()
