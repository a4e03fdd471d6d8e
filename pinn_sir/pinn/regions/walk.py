"""The smoothness prior of a log rate, written out as a matrix."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from pinn_sir.pinn.loss.smoothness import TREND_PERSISTENCE


class Walk(NamedTuple):
    """The deviations of the curve's independent causes. Pushes and steps have one for each day."""

    level: float
    first_trend: float
    pushes: np.ndarray | float
    steps: np.ndarray | float

    def variances(self, days: int) -> np.ndarray:
        daily = [np.broadcast_to(deviation, days) for deviation in (self.pushes, self.steps)]
        return np.concatenate([[self.level, self.first_trend], *daily]) ** 2

    def covariance(self, days: int, on: np.ndarray) -> np.ndarray:
        """Of the curve on the days `on`, among those from 0 to `days`."""
        rows = effects(days)[on]
        return rows * self.variances(days) @ rows.T


@lru_cache(maxsize=2)
def effects(days: int) -> np.ndarray:
    """(day, cause): what the level, the first trend, each push and each step add to the curve."""
    trends = np.tril(toeplitz(TREND_PERSISTENCE ** np.arange(days + 1)))
    changes = np.hstack([(trends[1:] + trends[:-1]) / 2, np.eye(days)])
    moved = np.vstack([np.zeros(2 * days + 1), changes.cumsum(axis=0)])
    return np.hstack([np.ones((days + 1, 1)), moved])
