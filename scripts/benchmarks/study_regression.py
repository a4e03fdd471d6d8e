"""How often the 90% intervals of `regress` hold a known coefficient when the errors are autocorrelated.

    python scripts/benchmarks/study_regression.py [--runs 400] [--seed N]

Without --seed the series are fresh ones.
"""

import argparse
import secrets

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import linregress, t

import pinn_sir

SLOPE, BURN_IN = 2.0, 500


class Draws:
    def __init__(self, days: int, seed: int) -> None:
        self.days, self.generator = days, np.random.default_rng(seed)

    def ar(self, correlation: float) -> np.ndarray:
        shocks = self.generator.normal(0, np.sqrt(1 - correlation**2), BURN_IN + self.days)
        return lfilter([1], [1, -correlation], shocks)[BURN_IN:]

    def walk(self) -> np.ndarray:
        return 0.3 * self.ar(0).cumsum()

    def weekly_means(self) -> np.ndarray:
        return np.convolve(Draws(self.days + 6, self.generator).ar(0.5), np.ones(7) / 7, "valid")

    def steps(self) -> np.ndarray:
        """Like an index of restrictions, which changes six times."""
        changes = np.sort(self.generator.choice(np.arange(1, self.days), 6, replace=False))
        return self.generator.normal(size=7)[changes.searchsorted(np.arange(self.days), side="right")]

    def weekdays(self) -> np.ndarray:
        return np.resize(self.generator.normal(size=7), self.days)


def slow(draws: Draws) -> np.ndarray:
    return draws.ar(0.95)


# Days, the covariate x and the errors. The intervals were developed on the first seven designs.
DESIGNS = {
    "independent": (200, slow, lambda draws, x: draws.ar(0)),
    "AR(1), 0.7": (200, slow, lambda draws, x: draws.ar(0.7)),
    "AR(1), 0.95": (200, slow, lambda draws, x: draws.ar(0.95)),
    "random walk": (200, slow, lambda draws, x: draws.walk()),
    "AR(1), 0.95, plus daily noise": (200, slow, lambda draws, x: draws.ar(0.95) + draws.ar(0)),
    "AR(1), 0.5, growing with x": (200, slow, lambda draws, x: draws.ar(0.5) * np.exp(0.8 * x)),
    "means of seven days": (200, slow, lambda draws, x: draws.weekly_means()),
    "60 days, AR(1), 0.8, plus noise": (60, slow, lambda draws, x: draws.ar(0.8) + draws.ar(0)),
    "600 days, random walk plus noise": (600, slow, lambda draws, x: draws.walk() + 2 * draws.ar(0)),
    "x in steps, AR(1), 0.9, plus weekdays": (
        300,
        Draws.steps,
        lambda draws, x: draws.ar(0.9) + draws.weekdays() + draws.ar(0) / 2,
    ),
    "x without memory, AR(1), 0.9": (200, lambda draws: draws.ar(0), lambda draws, x: draws.ar(0.9)),
    "two memories, heavy tails": (
        200,
        slow,
        lambda draws, x: draws.ar(0.98) + draws.ar(0.6) + draws.generator.standard_t(3, 200) / 2,
    ),
}


def one_run(name: str, seed: int) -> dict[str, bool]:
    days, covariate, errors = DESIGNS[name]
    draws, dates = Draws(days, seed), pd.date_range("2021-01-01", periods=days)
    x = covariate(draws)
    active = 1_000_000 + 1000 * (SLOPE * x + errors(draws, x))
    cases = pinn_sir.read_cases(pd.DataFrame({"date": dates, "active": active.round()}), repair=False)
    covariates = pd.DataFrame({"date": dates, "x": 1000 * x})
    term = pinn_sir.regress(cases, target="active", covariates=covariates, holdout=0).coefficients.iloc[1]
    textbook = linregress(covariates["x"], active)
    return {
        "regress": term["q05"] <= SLOPE <= term["q95"],
        "textbook": abs(textbook.slope - SLOPE) <= t.ppf(0.95, days - 2) * textbook.stderr,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=400, help="series of each design")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="of the first series")
    parser.add_argument("--quick", action="store_true", help="two series of each kind, to check the script")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + (2 if arguments.quick else arguments.runs))
    shares = {name: pd.DataFrame([one_run(name, seed) for seed in seeds]).mean() for name in DESIGNS}
    print(f"Per cent of 90% intervals that hold the slope, over {len(seeds)} series from seed {seeds[0]}")
    print((100 * pd.DataFrame(shares).T).to_string(float_format="%.0f"))


if __name__ == "__main__":
    main()
