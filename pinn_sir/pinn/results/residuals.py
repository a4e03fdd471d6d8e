"""Whether the curves missed something: runs or autocorrelation in the residuals of the reports.

Chance in transmission makes neighbouring residuals alike even under the right curves. So each is first taken
less what the earlier ones predict of it, by the noise and chance that were learned under a free prior.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.special import ndtri

from pinn_sir.observation.noise import Noise
from pinn_sir.pinn.loss.state import State
from pinn_sir.pinn.prior.learned import LearnedPrior
from pinn_sir.pinn.results.support import spans
from pinn_sir.pinn.settings import KEYS

# In logs. A miss of this size matters to nobody, however precise the reports are.
_LEAST_DEVIATION = 0.02
# A residual counts for at most this many deviations, since one outlier is no run.
_CLIP = 2.5
# Runs of so many reports are looked for.
_RUNS = (5, 7, 10, 14, 21, 28)
# The chance that either test raises a false alarm on a series, were its residuals independent.
_FALSE_ALARMS = 0.005
# Daily reports are compared over this many lags, and others over one.
_LAGS = 3
# An autocorrelation below the first is no cause for a warning, however sure. The second is a gross miss.
_NOTABLE = 0.15
_GROSS = 0.3
_MOST_NAMED = 3


class ResidualCheck(NamedTuple):
    autocorrelation: float
    # Whether that is more than chance explains.
    correlated: bool
    # For each report: whether it is part of a run.
    missed: np.ndarray

    @property
    def gross(self) -> bool:
        return self.correlated and self.autocorrelation > _GROSS


def innovations(prior: LearnedPrior, state: State, predictions: np.ndarray) -> dict[str, np.ndarray]:
    """For each series that follows the infections, its residuals as independent standard deviations."""
    found = np.full(len(predictions), np.nan)
    for segment in prior.segments(state, predictions):
        values, response, _, (known, *others), _ = segment.model
        noise = known + np.maximum(prior.noise_of(segment.rows, np.sum(others, axis=0)), _LEAST_DEVIATION**2)
        for term in prior.observed.values():
            of = (segment.rows >= term.rows.start) & (segment.rows < term.rows.stop)
            covariance = response[of] * prior.chance[segment.days] @ response[of].T + np.diag(noise[of])
            root = cholesky(covariance, lower=True, check_finite=False)
            whitened = solve_triangular(root, values[of], lower=True, check_finite=False)
            found[segment.rows[of & segment.own]] = whitened[segment.own[of]]
    return {name: found[term.rows] for name, term in prior.observed.items()}


def check_residuals(noise: Noise) -> ResidualCheck:
    residuals = np.nan_to_num(noise.more["residual"]).clip(-_CLIP, _CLIP)
    count, daily = len(residuals), np.median(noise.span) <= 1
    lags = range(1, 1 + (_LAGS if daily else 1))
    # Residuals that are smaller than their noise may be as alike as they please.
    scale = max(residuals @ residuals, count)
    autocorrelation = float(np.mean([residuals[lag:] @ residuals[:-lag] for lag in lags]) / scale)
    correlated = autocorrelation > max(-ndtri(_FALSE_ALARMS) / np.sqrt(count * len(lags)), _NOTABLE)
    # About two runs for each report are tried that are independent, counting both signs.
    limit, missed = -ndtri(_FALSE_ALARMS / (2 * count)), np.zeros(count, bool)
    # With no run that stands out alone, the days to name are those of the largest.
    sizes = {n: np.abs(np.convolve(residuals, np.ones(n), "valid")) / np.sqrt(n) for n in _RUNS if n <= count}
    if correlated and sizes:
        limit = min(limit, 0.9 * max(each.max() for each in sizes.values()))
    for length, each in sizes.items():
        missed |= np.convolve(each > limit, np.ones(length)) > 0
    return ResidualCheck(autocorrelation, bool(correlated), missed)


def describe_miss(series: str, noise: Noise, dates: pd.DatetimeIndex) -> str:
    """Which days the curves missed, and what to do."""
    runs = spans(pd.Series(dates[noise.day]), pd.Series(noise.more["missed"].astype(int)))
    named = ", ".join(f"{first:%Y-%m-%d} to {last:%Y-%m-%d}" for first, last in runs[-_MOST_NAMED:])
    earlier = f", and in {len(runs) - _MOST_NAMED} earlier spans" if len(runs) > _MOST_NAMED else ""
    return (
        f"The curves missed something: the residuals of the {KEYS.get(series, series)} keep to one side "
        f"from {named}{earlier}. R_t may be wrong there. Look at the residuals for a lapse in reporting, and "
        "loosen whatever holds the rates: loss.weights.smoothness, a fixed rate, a law or a term of your own."
    )


def residual_warnings(noise: Mapping[str, Noise], dates: pd.DatetimeIndex) -> Iterator[str]:
    """A gross miss is among the verdict's failures instead."""
    for series, each in noise.items():
        if np.any(each.more.get("missed", False)) and not check_residuals(each).gross:
            yield describe_miss(series, each, dates)
