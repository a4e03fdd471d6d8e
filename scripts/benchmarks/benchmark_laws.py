"""Recover known effects from fresh simulated series, and time a fit with ten covariates.

Each series has 200 days of a renewal epidemic with a generation interval of 5 ± 2 days. Its log R wanders
slowly, and falls by the effect on three holidays of 14 days. Infections are Poisson, and every second series
reports them with negative-binomial noise of size 50. A rough remainder is an AR(1) in place of the slow one.
"""

import argparse
import time

import numpy as np
import pandas as pd
import torch
from scipy.signal import lfilter

import pinn_sir
from pinn_sir.dynamics.generation import resolve_generation

GENERATION = {"mean": 5, "sd": 2}
PMF = np.array(resolve_generation(GENERATION).pmf)
EFFECT = -0.3


def holidays(days, rng):
    starts = np.arange(30, days - 14, 60) + rng.integers(-8, 9, len(range(30, days - 14, 60)))
    return np.isin(np.arange(days), np.add.outer(starts, np.arange(14))).astype(float)


def wander(days, rng, size, scale):
    """A smooth Gaussian process with this deviation, which turns over about `scale` days."""
    kernel = np.exp(-0.5 * (np.arange(-3 * scale, 3 * scale + 1) / scale) ** 2)
    return size * np.convolve(rng.normal(size=days + 6 * scale), kernel / np.linalg.norm(kernel), "valid")


def epidemic(log_r, rng, noisy):
    infections = [300.0] * len(PMF)
    for value in log_r:
        infections.append(rng.poisson(np.exp(value) * PMF[1:] @ infections[: -len(PMF) : -1]))
    counts = np.array(infections[len(PMF) :])
    return rng.negative_binomial(50, 50 / (50 + counts + 1e-9)) if noisy else counts


def simulated(seed, effect, drifting=False, rough=False, days=200):
    rng = np.random.default_rng(seed)
    x = wander(days, rng, 1, 25) if drifting else holidays(days, rng)
    x = (x - x.min()) / np.ptp(x)
    remainder = lfilter([0.025], [1, -0.95], rng.normal(size=days)) if rough else wander(days, rng, 0.08, 15)
    log_r = remainder + effect * x
    counts = epidemic(log_r - log_r.mean() + 0.01, rng, noisy=seed % 2)
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=days), "new_cases": counts, "x": x})


def fitted(table, names=("x",), form="linear"):
    cases = pinn_sir.read_cases(table[["date", "new_cases"]])
    laws = {"covariates": table, "inputs": {"beta": [*names, "t"]}, "form": form} if names else {}
    return pinn_sir.fit(cases, generation=GENERATION, **laws)


def recovery(label, seeds, effect, **kind):
    rows = []
    for seed in seeds:
        fit = fitted(simulated(seed, effect, **kind))
        rows.append([*fit.numbers["beta.x"], any("remainder" in x for x in fit.warnings), fit.passed])
    value, low, high, warned, passed = np.array(rows, float).T
    errors, covered = value - effect, (low < effect) & (effect < high)
    print(
        f"{label:<28} bias {errors.mean():+.3f}, RMSE {np.sqrt(np.mean(errors**2)):.3f}, "
        f"half-width {np.mean(high - low) / 2:.3f}, 90% intervals cover {covered.mean():.0%}, "
        f"named as confounded {warned.mean():.0%}, verified {passed.mean():.0%}"
    )


def timing(lengths):
    for days in lengths:
        rng, table = np.random.default_rng(0), simulated(1, EFFECT, days=days)
        table = table.assign(**{f"x{i}": wander(days, rng, 1, 3) for i in range(9)})
        names, seconds = list(table.columns[2:]), {}
        for label, options in {"plain": [()], "linear": [names], "network": [names, "network"]}.items():
            runs = []
            for _ in range(3):
                start = time.process_time()
                fitted(table, *options)
                runs.append(time.process_time() - start)
            seconds[label] = min(runs)
        ratios = ", ".join(f"{form} {seconds[form] / seconds['plain']:.2f}" for form in ("linear", "network"))
        print(f"{days} days: a plain fit is {seconds['plain']:.2f} s. Ten covariates over that: {ratios}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--parts", default="holiday,rough,none,drift,time")
    parser.add_argument("--quick", action="store_true", help="two series a part, and one length timed")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    seeds = range(arguments.first_seed, arguments.first_seed + (2 if arguments.quick else arguments.series))
    parts = {
        "holiday": lambda: recovery("Holidays, effect -0.3", seeds, EFFECT),
        "rough": lambda: recovery("The same, rough remainder", seeds, EFFECT, rough=True),
        "none": lambda: recovery("Holidays, no effect", seeds, 0),
        "drift": lambda: recovery("A slow covariate, no effect", seeds, 0, drifting=True),
        "time": lambda: timing((200,) if arguments.quick else (200, 800)),
    }
    for part in arguments.parts.split(","):
        parts[part]()


if __name__ == "__main__":
    main()
