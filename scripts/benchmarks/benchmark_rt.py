"""Accuracy and calibration of the effective reproduction number, against Cori's estimate.

Stochastic SIR epidemics with a known R_t are reported with a weekday pattern and overdispersion. Both methods
get the reported cases and the recovery rate, and nothing else.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

import pinn_sir
from pinn_sir.classical.cori import cori, generation_interval

DAYS, GAMMA, POPULATION, SUBSTEPS = 150, 0.2, 10_000_000, 10
CORI_WINDOWS = (3, 5, 7, 9, 11, 15, 21)
SCORED, LAST_WEEK = slice(14, -7), slice(-7, None)


def lockdown(rng, t):
    """Sudden on half of the seeds, and over up to a week on the others."""
    closes, opens, ramp = rng.uniform(35, 55), rng.uniform(85, 110), rng.choice([0.1, rng.uniform(1, 7)])
    before, during, after = rng.uniform(1.3, 1.7), rng.uniform(0.6, 0.85), rng.uniform(1.05, 1.3)
    return np.interp(t, [closes, closes + ramp, opens, opens + ramp], [before, during, during, after])


def seasonal(rng, t):
    return 1.02 + rng.uniform(0.2, 0.4) * np.sin(2 * np.pi * (t / rng.uniform(60, 150) + rng.uniform()))


def drift(rng, t):
    """A random walk in log R."""
    steps = rng.normal(0, rng.uniform(0.015, 0.04), DAYS + 1)
    return 1.05 * np.exp(np.interp(t, np.arange(DAYS + 1), np.cumsum(steps)))


FAMILIES = {"lockdown": lockdown, "seasonal": seasonal, "drift": drift}


def simulate(family, seed):
    """Daily reports, and the true effective number at each day's end. Redrawn until the size is right."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    t = np.arange(DAYS * SUBSTEPS + 1) / SUBSTEPS
    while True:
        number = FAMILIES[family](rng, t)
        infected = int(np.exp(rng.uniform(np.log(50), np.log(3000))))
        susceptible, new = POPULATION - infected, np.zeros(len(t) - 1)
        for step, value in enumerate((number[1:] + number[:-1]) / 2):
            force = value * GAMMA * infected / POPULATION / SUBSTEPS
            new[step] = caught = rng.binomial(susceptible, min(force, 1))
            infected += caught - rng.binomial(infected, GAMMA / SUBSTEPS)
            susceptible -= caught
        daily = new.reshape(DAYS, SUBSTEPS).sum(axis=1)
        if np.quantile(daily, 0.05) >= 10 and daily.max() < 10_000:
            break
    weekday = np.exp(
        rng.uniform(0.3, 1.2) * np.roll([0.1, 0.2, 0.15, 0.1, 0.05, -0.25, -0.45], rng.integers(7))
    )
    mean, size = (
        daily * np.resize(weekday / weekday.mean(), DAYS),
        np.exp(rng.uniform(np.log(10), np.log(100))),
    )
    truth = number[SUBSTEPS::SUBSTEPS] * (1 - np.cumsum(daily) / POPULATION)
    return rng.negative_binomial(size, size / (size + mean + 1e-9)), truth


def score(reports, truth):
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=len(reports)), "new_cases": reports})
    fit = pinn_sir.fit(
        pinn_sir.read_cases(table, population=POPULATION), rates={"gamma": GAMMA}, loss="counts"
    )
    curves = fit.curves()
    errors = curves["r_effective"].to_numpy() - truth
    covered = ((curves["r_effective_q05"] <= truth) & (truth <= curves["r_effective_q95"])).to_numpy()
    scores = {"passed": fit.verdict.passed, "steps": fit.verdict.steps}
    for name, days in (("ours", SCORED), ("ours_last", LAST_WEEK)):
        scores |= {name: np.mean(errors[days] ** 2), f"{name}_coverage": covered[days].mean()}
    interval = generation_interval(fit.model, {"gamma": GAMMA}, POPULATION, DAYS)
    for window in CORI_WINDOWS:
        estimate = cori(reports.astype(float), interval, window)["mean"]
        # Where a centred window would pass the end of the data, the latest one is all that there is.
        centred = (
            estimate.set_axis(estimate.index - window // 2).reindex(range(DAYS)).ffill().bfill().to_numpy()
        )
        scores[f"cori_{window}"] = np.mean((centred - truth)[SCORED] ** 2)
        if window == 7:
            scores["cori_last"] = np.mean((centred - truth)[LAST_WEEK] ** 2)
    return scores


def summarise(scores):
    means = scores.mean()
    rmse = np.sqrt(means)
    best = min(CORI_WINDOWS, key=lambda window: rmse[f"cori_{window}"])
    return {
        "RMSE": rmse["ours"],
        "/ Cori 7": rmse["ours"] / rmse["cori_7"],
        "/ best Cori": rmse["ours"] / rmse[f"cori_{best}"],
        "best window": best,
        "coverage": means["ours_coverage"],
        "last week: RMSE": rmse["ours_last"],
        "/ Cori": rmse["ours_last"] / rmse["cori_last"],
        "covered": means["ours_last_coverage"],
        "passed": means["passed"],
        "steps": means["steps"],
    }


def report_gostic(path):
    """An SEIR epidemic that others simulated. Cori's estimate is given the true generation interval."""
    table, rates, people = pd.read_csv(path), {"sigma": 0.25, "gamma": 0.25}, 2_000_000
    dates = pd.date_range("2020-01-01", periods=len(table))
    cases = pinn_sir.read_cases(
        pd.DataFrame({"date": dates, "new_cases": table["obs_cases"]}), population=people
    )
    fit = pinn_sir.fit(cases, model="seir", rates=rates)
    curves, truth = fit.curves().set_index("date").reindex(dates)[SCORED], table["true_rt"].to_numpy()[SCORED]
    interval = generation_interval(fit.model, {"beta": 0.5, **rates}, people, len(table))
    theirs = cori(table["obs_cases"].to_numpy(float), interval)["mean"].reindex(table.index)
    # Three days centre the window, and four more undo the latent period.
    estimates = {"ours": curves["r_effective"], "centred Cori": theirs.shift(-3)[SCORED]}
    estimates["centred and lag-corrected Cori"] = theirs.shift(-7)[SCORED]
    errors = (f"{name} {np.sqrt(np.mean((values - truth) ** 2)):.3f}" for name, values in estimates.items())
    covered = (curves["r_effective_q05"] <= truth) & (truth <= curves["r_effective_q95"])
    print(f"Gostic's epidemic, RMSE: {', '.join(errors)}. Our band covers {covered.mean():.0%} of the days.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0, help="the priors were chosen on seeds from 100")
    parser.add_argument("--quick", action="store_true", help="one seed a family, not twenty")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else 20))
    scores = {family: pd.DataFrame(score(*simulate(family, seed)) for seed in seeds) for family in FAMILIES}
    scores["all"] = pd.concat(scores.values())
    print(pd.DataFrame({name: summarise(table) for name, table in scores.items()}).T.round(3).to_string())
    gostic = Path(os.environ.get("PINN_SIR_DATA", "")) / "gostic2020" / "gostic_toy_rt.csv"
    if gostic.is_file():
        report_gostic(gostic)
    else:
        print(
            "For Gostic's epidemic, name the folder that holds gostic2020/gostic_toy_rt.csv in PINN_SIR_DATA."
        )


if __name__ == "__main__":
    main()
