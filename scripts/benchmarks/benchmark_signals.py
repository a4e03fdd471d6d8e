"""R_t from wastewater and from weekly shares of visits, alone and beside admissions, and on Zurich's samples.

A series' score is the RMSE of log R_t, less its first 14 and last 7 days. The seeds below 1000 were tuned on.
"""

import argparse
import os
import secrets
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import median_seconds
from scipy.stats import gamma

import pinn_sir
from pinn_sir.dynamics.generation import parametric_interval
from pinn_sir.pinn.results.tables import daily_values

DAYS, PAST = 182, 60
DATES = pd.date_range("2024-01-01", periods=DAYS)
SCORED = slice(14, -7)
# The mean and the deviation of the days from infection.
DELAYS = {"concentration": (7, 4), "share": (5, 2.5), "admissions": (8, 4)}
COLUMNS = {"concentration": "concentration", "share": "share", "admissions": "new_admissions"}


def delayed(infections, series):
    mean, deviation = DELAYS[series]
    shares = np.diff(gamma.cdf(np.arange(-0.5, 45), (mean / deviation) ** 2, scale=deviation**2 / mean))
    return np.convolve(infections, shares)[PAST : PAST + DAYS]


def simulate(seed):
    """A table with every series, and the true log R: a wave, with a random drift on odd seeds."""
    rng, pmf = np.random.default_rng(seed), parametric_interval(5, 2, 20)
    phase = 2 * np.pi * (np.arange(-PAST, DAYS) / rng.uniform(80, 130) + rng.uniform())
    drift = np.cumsum(rng.normal(0, 0.012 * (seed % 2), len(phase)))
    log_r, infections = rng.uniform(0.18, 0.28) * np.sin(phase) + drift - drift.mean(), [1.0] * 19
    for number in np.exp(log_r):
        infections.append(number * (np.array(infections[-19:]) @ pmf[:0:-1]))
    infections = np.array(infections[19:]) / np.mean(infections[-DAYS:])
    table = pd.DataFrame({"date": DATES})
    readings = 1000 * delayed(infections, "concentration") * np.exp(0.3 * rng.standard_t(4, DAYS))
    limit, sampled = (
        np.quantile(readings, 0.08).round(),
        np.isin(DATES.day_of_week, [0, 3]) & (rng.random(DAYS) < 0.92),
    )
    table["concentration"] = pd.Series([f"{x:.1f}" if x > limit else f"<{limit}" for x in readings]).where(
        sampled
    )
    weekly = {
        name: pd.Series(delayed(infections, name)).rolling(7).mean()[6::7] for name in ("share", "admissions")
    }
    table["share"] = (0.02 * weekly["share"] * rng.lognormal(0, 0.06, DAYS // 7)).round(4)
    table["new_admissions"] = weekly["admissions"].map(
        lambda x: rng.negative_binomial(50, 50 / (50 + 60 * x))
    )
    return table, log_r[PAST:]


def score(table, log_r, names):
    columns = {COLUMNS[name]: COLUMNS[name] for name in names}
    cases = pinn_sir.read_cases(table[["date", *columns]].dropna(thresh=2), columns=columns)
    series = {name: dict(zip(("delay_mean", "delay_sd"), DELAYS[name], strict=True)) for name in names}
    fit = pinn_sir.fit(cases, generation={"mean": 5, "sd": 2}, loss={"series": series})
    curves = np.log(fit.curves().set_index("date").reindex(DATES).filter(like="r_effective"))[SCORED]
    inside = (curves["r_effective_q05"] <= log_r[SCORED]) & (log_r[SCORED] <= curves["r_effective_q95"])
    error = np.sqrt(np.mean((curves["r_effective"] - log_r[SCORED]) ** 2))
    return {"RMSE": error, "coverage": inside.mean(), "passed": fit.verdict.passed}


def zurich(folder):
    """The fit to EpiSewer's samples, its mean distance from EpiSewer's R_t, and its error on the others."""
    cases = pinn_sir.read_cases(
        folder / "samples.csv", where={"used_by_episewer": 1}, columns={"new_cases": "none"}
    )
    shedding = {"series": {"concentration": {"delay_pmf": folder / "shedding.csv"}}}
    run = partial(pinn_sir.fit, cases, generation={"pmf": folder / "generation.csv"}, loss=shedding)
    fit, theirs = run(), pd.read_csv(folder / "episewer_r.csv", index_col="date", parse_dates=True)["median"]
    samples = pd.read_csv(folder / "samples.csv", index_col="date", parse_dates=True)
    curves = daily_values(fit.networks)
    loads = fit.observed["concentration"].by_day(len(fit.dates)) @ (curves["beta"] * curves["I"])
    expected = (
        pd.Series(loads, fit.dates) * cases.readings["concentration"]["water_flow"].median() / samples["flow"]
    )
    errors = np.log(expected / samples["concentration"])[samples["used_by_episewer"] == 0].dropna()
    return run, (fit.curves().set_index("date")["r_effective"] - theirs).abs().mean(), errors.abs()


def report_zurich(folder, repeats):
    run, distance, errors = zurich(folder)
    counts = pinn_sir.read_cases(folder / "samples.csv", columns={"concentration": "none"})
    ours, plain = median_seconds(
        [run, partial(pinn_sir.fit, counts, generation=run.keywords["generation"])], repeats
    )
    print(f"Zurich: R_t is {distance:.3f} from EpiSewer's, in {ours / plain:.2f} of the time of counts.")
    print(f"Its mean log error on {len(errors)} other samples is {errors.mean():.3f} (EpiSewer: 0.209).")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000 + secrets.randbelow(10**6))
    parser.add_argument("--seeds", type=int, default=24)
    parser.add_argument("--quick", action="store_true", help="one seed")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    sets = [[name] for name in DELAYS] + [["admissions", name] for name in ("concentration", "share")]
    rows = [
        {
            "series": " + ".join(names),
            "R_t": ["wave", "wave and drift"][seed % 2],
            **score(*simulate(seed), names),
        }
        for seed in seeds
        for names in sets
    ]
    scores = pd.DataFrame(rows)
    table = pd.concat([scores, scores.assign(R_t="all")]).groupby(["series", "R_t"]).mean()
    print(f"Seeds {seeds[0]} to {seeds[-1]}\n{table.round(3).to_string()}")
    if (folder := Path(os.environ.get("PINN_SIR_DATA", "")) / "zurich_wastewater").is_dir():
        report_zurich(folder, 1 if options.quick else 5)


if __name__ == "__main__":
    main()
