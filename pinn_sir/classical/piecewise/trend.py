"""S-R trend analysis: under constant rates ln S is a straight line in R, and phases end where it bends."""

import math
from typing import Any

import numpy as np
import pandas as pd
from ruptures import Binseg, Pelt
from ruptures.base import BaseCost

from pinn_sir.classical.piecewise.score_test import local_variance
from pinn_sir.classical.piecewise.settings import PhasesSettings
from pinn_sir.data.cases import Cases

# A bend costs as much as this many parameters do in the Bayesian information criterion.
_PARAMETERS_PER_BEND = 3
# The least standard deviation of a step's direction, which runs from 0 to 1.
_LEAST_NOISE = 0.005


def plane(cases: Cases) -> pd.DataFrame:
    """`removed` and `log_susceptible`, ln(S/N), on the days that report both. The index counts days."""
    removed = cases.series("removed")
    confirmed = cases.series("confirmed")
    infected = np.where(np.isnan(confirmed), removed + cases.series("active"), confirmed)
    share = infected / cases.require_population(reinfection=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        points = pd.DataFrame({"removed": removed, "log_susceptible": np.log1p(-share)})
    return points[np.isfinite(points).all(axis=1)]


class _WeightedSquares(BaseCost):
    """Squared distance from a segment's weighted mean. The signal holds values, then weights."""

    model = "weighted_l2"
    min_size = 1

    def fit(self, signal: np.ndarray) -> "_WeightedSquares":
        self.signal = signal
        values, weights = signal.T
        terms = np.column_stack([weights, weights * values, weights * values**2])
        self._sums = np.vstack([np.zeros(3), terms]).cumsum(axis=0).tolist()
        return self

    def error(self, start: int, end: int) -> float:
        weight, first, second = (b - a for a, b in zip(self._sums[start], self._sums[end], strict=True))
        return second - first**2 / weight if weight > 0 else 0.0


def find_bends(cases: Cases, settings: PhasesSettings) -> list[int]:
    """The first day of each phase but the first. There are fewer than `count` if the days run out."""
    points = plane(cases)
    days = points.index.to_numpy()
    steps = max(2, math.ceil(settings.min_days / np.median(np.diff(days)))) if len(days) > 1 else 2
    if len(days) <= 2 * steps or settings.most == 1:
        return []
    signal = _directions(points, cases.require_population(reinfection=True))
    options: dict[str, Any] = {"custom_cost": _WeightedSquares(), "min_size": steps, "jump": 1}
    penalty = settings.penalty * _PARAMETERS_PER_BEND * math.log(len(signal))
    ends = Pelt(**options).fit_predict(signal, penalty)
    if len(ends) > settings.most or settings.count not in (None, len(ends)):
        ends = Binseg(**options).fit(signal).predict(n_bkps=min(settings.most, len(signal) // steps) - 1)
    return [int(days[end]) for end in ends[:-1]]


def _directions(points: pd.DataFrame, population: float) -> np.ndarray:
    """The direction of each step in the plane, and its weight.

    The line's slope is -R0/N. The direction is R0 / (1 + R0), which stays finite when nobody recovers.
    """
    down = (-population * np.diff(points["log_susceptible"])).clip(0)
    length = down + np.diff(points["removed"]).clip(0)
    moved = length > 0
    direction, weight = np.zeros((2, len(length)))
    direction[moved] = down[moved] / length[moved]
    # Rounding alone blurs a short step's direction.
    weight[moved] = 1 / (local_variance(direction[moved]) + 0.25 / length[moved] ** 2 + _LEAST_NOISE**2)
    return np.column_stack([direction, weight])
