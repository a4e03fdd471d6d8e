"""The level and growth of infections at the origin.

A fit follows sudden changes, so its last days also follow a holiday's dip or a late batch. Carried forward,
those would be magnified. A stiffer trend that discounts outlying days is drawn through it first.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.targets import WEEK

_SPAN = 6 * WEEK
# The weight of the trend's second differences against its distance from one day's value.
_STIFFNESS = 250
# How much of what the fit left unexplained is put back, for the trend to judge afresh.
_RESIDUAL_SHARE = 0.8
# The degrees of freedom of Student's t for a day's distance from the trend.
_FREEDOM = 4
# In logs. It keeps a perfectly smooth series from making every day an outlier.
_LEAST_SCATTER = 0.01
_REWEIGHTINGS = 3


class Growth(NamedTuple):
    """In logs, and rates are per week. `level` and `rate` have a value for each draw."""

    level: np.ndarray
    rate: np.ndarray
    # The rate from six weeks to two weeks ago.
    earlier: float
    # How far the fit strayed from the trend in the last three weeks.
    roughness: float


def recent_growth(recent: RecentState) -> Growth:
    infections = np.tensordot(infection_flows(recent.model), recent.flows, 1)[-_SPAN - 1 :]
    draws = np.log(infections + 1e-9)
    fitted, residuals = draws.mean(axis=1), _RESIDUAL_SHARE * recent.residuals[-len(draws) :]
    smoother = robust_smoother(fitted + residuals)
    trend = smoother @ (fitted + residuals)
    scatter = smoother @ (draws - fitted[:, None])
    # A stiff trend lags at its end, by about as much as its slope has lately changed.
    latest = _slope(trend, 3, 0)
    lag = latest - _slope(trend, 2 * WEEK, WEEK) if len(trend) > 2 * WEEK else 0.0
    return Growth(
        level=trend[-1] + scatter[-1],
        rate=latest + lag + _slope(scatter, 3, 0),
        earlier=float(_slope(fitted, _SPAN, 2 * WEEK)),
        roughness=float(np.sqrt(np.mean((fitted - trend)[-3 * WEEK :] ** 2))),
    )


def robust_smoother(values: np.ndarray) -> np.ndarray:
    """The matrix that takes daily values to their Whittaker trend, with t errors and weekday effects."""
    days = len(values)
    weekdays = np.eye(WEEK)[np.arange(days) % WEEK] - 1 / WEEK
    # Fewer than three weeks cannot tell a weekday effect from a bend.
    design = np.hstack([np.eye(days), weekdays * (days >= 3 * WEEK)])
    bends = np.diff(np.eye(days), 2, axis=0)
    penalty = block_diag(_STIFFNESS * bends.T @ bends, 0.1 * np.eye(WEEK))

    def solve(weights: np.ndarray) -> np.ndarray:
        weighted = design.T * weights
        return np.linalg.solve(weighted @ design + penalty, weighted)

    smoother = solve(np.ones(days))
    for _ in range(_REWEIGHTINGS):
        errors = values - design @ (smoother @ values)
        deviation = 1.48 * np.median(np.abs(errors)) + _LEAST_SCATTER
        smoother = solve((_FREEDOM + 1) / (_FREEDOM + (errors / deviation) ** 2))
    return smoother[:days]


def _slope(values: np.ndarray, since: int, until: int) -> np.ndarray:
    """The weekly change between two numbers of days ago. Before its first day a series counts as flat."""
    first, last = (values[max(len(values) - 1 - ago, 0)] for ago in (since, until))
    return WEEK * (last - first) / (since - until)
