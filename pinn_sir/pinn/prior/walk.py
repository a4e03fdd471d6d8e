"""The smoothness prior of a log rate, written out as a matrix.

Each day the log rate moves by a random step, and by a trend that follows a recursion with random innovations:

    trend[t + 1] = recursion[0] * trend[t] + recursion[1] * trend[t - 1] + innovation
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded


def _swinging(period: float, damping: float) -> tuple[float, float]:
    return 2 * damping * np.cos(2 * np.pi / period), -(damping**2)


# A trend that fades in about a week.
FADING = (0.88, 0.0)
# That, or one that swings back within weeks, or within months. The evidence chooses among them.
RECURSIONS = np.array([FADING, _swinging(22, 0.93), _swinging(60, 0.96)])
# The deviation of the first day's trend, per day. A series often begins just as transmission is changing.
FIRST_TREND = 0.03


def autocorrelations(recursion: np.ndarray, lags: int) -> np.ndarray:
    """Of a trend that has run for long (Yule and Walker's equations)."""
    found = [1.0, recursion[0] / (1 - recursion[1])]
    while len(found) < lags:
        found.append(recursion[0] * found[-1] + recursion[1] * found[-2])
    return np.array(found[:lags])


def innovation_share(recursion: np.ndarray) -> float:
    """The variance of a day's innovation over that of the trend."""
    return float(1 - recursion @ autocorrelations(recursion, 3)[1:])


class Walk(NamedTuple):
    """The deviations of the curve's independent causes. The last three fields may have a value a day."""

    level: float
    first_trend: float
    innovations: np.ndarray | float
    steps: np.ndarray | float
    recursion: np.ndarray | tuple[float, float] = FADING

    def covariance(self, days: int, on: np.ndarray) -> np.ndarray:
        """Of the curve on the days `on`, among those from 0 to `days`."""
        recursion, bands = np.broadcast_to(self.recursion, (days, 2)), np.ones((3, days + 1))
        bands[1, 1:], bands[0, 2:] = -recursion[:, 0], -recursion[1:, 1]
        # (day, day on): how often each day's trend counts in the curve, by the trapezoid rule.
        day = np.arange(days + 1)[:, None]
        counted = ((day < on) * 1.0 + ((day > 0) & (day <= on))) / 2
        by_trend = solve_banded((0, 2), bands, counted)
        by_trend *= np.append(self.first_trend, np.broadcast_to(self.innovations, days))[:, None]
        walked = np.append(0, np.cumsum(np.broadcast_to(self.steps, days) ** 2))
        return self.level**2 + by_trend.T @ by_trend + walked[np.minimum.outer(on, on)]
