"""How often the 90% intervals of `regress` hold a known coefficient when the errors are autocorrelated.

python scripts/study_regression.py [--runs 400]
"""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import linregress, t

import pinn_sir

DAYS, SLOPE, BURN_IN = 200, 2.0, 500
DATES = pd.date_range("2021-01-01", periods=DAYS)


def autoregressive(correlation: float, generator: np.random.Generator) -> np.ndarray:
    shocks = generator.normal(0, np.sqrt(1 - correlation**2), BURN_IN + DAYS)
    return lfilter([1], [1, -correlation], shocks)[BURN_IN:]


ERRORS = {
    "independent": lambda generator: autoregressive(0, generator),
    "AR(1), 0.7": lambda generator: autoregressive(0.7, generator),
    "AR(1), 0.95": lambda generator: autoregressive(0.95, generator),
    "random walk": lambda generator: generator.normal(0, 0.3, DAYS).cumsum(),
    "AR(1), 0.95, plus daily noise": lambda generator: (
        autoregressive(0.95, generator) + autoregressive(0, generator)
    ),
}


def one_run(errors: str, seed: int) -> dict[str, bool]:
    generator = np.random.default_rng(seed)
    covariate = autoregressive(0.95, generator)
    active = 100_000 + 1000 * (SLOPE * covariate + ERRORS[errors](generator))
    cases = pinn_sir.read_cases(pd.DataFrame({"date": DATES, "active": active.round()}), repair=False)
    covariates = pd.DataFrame({"date": DATES, "x": 1000 * covariate})
    term = pinn_sir.regress(cases, target="active", covariates=covariates, holdout=0).coefficients.iloc[1]
    textbook = linregress(covariates["x"], active)
    return {
        "regress": term["q05"] <= SLOPE <= term["q95"],
        "textbook": abs(textbook.slope - SLOPE) <= t.ppf(0.95, DAYS - 2) * textbook.stderr,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=400, help="series for each kind of error")
    parser.add_argument("--quick", action="store_true", help="two series of each kind, to check the script")
    arguments = parser.parse_args()
    runs = 2 if arguments.quick else arguments.runs
    shares = {name: pd.DataFrame([one_run(name, seed) for seed in range(runs)]).mean() for name in ERRORS}
    print(f"Per cent of 90% intervals that hold the slope, over {runs} series of {DAYS} days")
    print((100 * pd.DataFrame(shares).T).to_string(float_format="%.0f"))


if __name__ == "__main__":
    main()
