"""A damped continuation of the learned rates."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import xlogy

from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.forecasting.forecasters.pooled import (
    FREEDOM,
    INGREDIENTS,
    Pooled,
    PooledRegression,
    checked_ingredients,
)
from pinn_sir.forecasting.forecasters.rate_forecaster import RateForecaster
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.flows import steer
from pinn_sir.forecasting.projection.future_reports import reports_per_infection
from pinn_sir.forecasting.projection.recent_state import POISSON, RecentState
from pinn_sir.forecasting.projection.shocks import even_levels, limit_rise, student, wander
from pinn_sir.forecasting.quantiles import Quantiles
from pinn_sir.forecasting.regression.growth import to_counts
from pinn_sir.forecasting.targets import WEEK, weekly_totals
from pinn_sir.options import require_range

# These constants and the defaults below were tuned on the countries that docs/validation.md lists for that.
# The scale of the first week's surprise, in logs, is the root of a sum of squares. Its part in calm times:
_CALM_SURPRISE = 0.075
# Its part for each unit of the fit's scatter about its trend.
_SURPRISE_BY_ROUGHNESS = 1.5
# Its part for each unit of weekly growth.
_SURPRISE_BY_GROWTH = 0.16
# Its part for each unit of a trend's recent errors.
_SURPRISE_BY_ERRORS = 0.1
# A soft limit on that scale. Without it an erratic month gives absurd upper tails.
_LARGEST_SURPRISE = 0.22
# Surprises grow with this power of the weeks ahead.
_SURPRISE_POWER = 1.25
# The weeks ahead that were backtested.
_TESTED_WEEKS = 4
# The smoothed growth falls short of the coming week's by this factor.
_GROWTH_GAIN = 1.15
# Growth is shrunk by this much for each unit of a trend's recent errors.
_SHRINKAGE = 1.5
# Cases a week. Infections at zero could never return.
_FEWEST_CASES = 0.1
# The days that the trend is drawn through.
_SPAN = 6 * WEEK
# The weight of the trend's second differences against its distance from one day's value.
_STIFFNESS = 250
# How much of what the fit left unexplained is put back, for the trend to judge afresh.
_RESIDUAL_SHARE = 0.8
# The degrees of freedom of Student's t for a day's distance from the trend.
_TREND_FREEDOM = 4
# In logs. It keeps a perfectly smooth series from making every day an outlier.
_LEAST_SCATTER = 0.01
_REWEIGHTINGS = 3


@dataclass
class Damped(RateForecaster):
    """The growth of infections that the learned rates give fades, and the transmission rate follows it.

    Where there is enough past, the path is mixed with the one that it teaches. Every other learned
    rate stays at its mean of the last week.
    """

    name: str = "damped"
    damping: float = 0.6
    saturation: float = 0.6
    reversion: float = 0.9
    spread: float = 1.0
    learn_from: list[str] = field(default_factory=lambda: list(INGREDIENTS))

    def __post_init__(self) -> None:
        require_range("forecaster.damping", self.damping, 0, 1)
        require_range("forecaster.saturation", self.saturation, 0, 5)
        require_range("forecaster.reversion", self.reversion, 0, 5)
        require_range("forecaster.spread", self.spread, 0, 10)
        self.learn_from = checked_ingredients(self.learn_from)

    def regression(self, origin: Origin) -> PooledRegression:
        return PooledRegression.of(origin, self.learn_from)

    def without_fit(self, origin: Origin) -> Quantiles:
        if not (self.regression(origin).history_weight(origin) and origin.daily(origin.series).any()):
            return super().without_fit(origin)
        origin.warnings.append(
            "The recent days have no cases, or too few reports, to learn rates from. "
            "The forecast is that of forecaster=pooled."
        )
        return Pooled(learn_from=self.learn_from).predict(origin)

    def carry(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> dict[str, np.ndarray]:
        shape, first = (origin.horizon, origin.plan.draws), recent.model.rate_names[0]
        paths = {
            name: recent.rates[name][-WEEK:].mean(axis=0)
            * wander(recent.rates[name].mean(axis=1), shape, rng)
            for name in recent.learned
            if name != first
        }
        if first in recent.learned:
            levels = even_levels(origin.plan.draws, rng)
            infections = self._damped_infections(origin, recent, student(levels))
            if weight := self.regression(origin).history_weight(origin):
                weight *= self.regression(origin).weight_beside_trend(origin.series)
                pooled = self._pooled_infections(origin, recent, student(levels, FREEDOM))
                infections += weight * (pooled - infections)
            # The pooled path was learned from waves that used up their susceptibles, so it allows for that.
            paths[first] = steer(recent, paths, infections, depletion=weight)
        return paths

    def _pooled_infections(self, origin: Origin, recent: RecentState, surprises: np.ndarray) -> np.ndarray:
        """Those whose reports, after their delay, follow the pooled outlook."""
        lag = round(recent.observation(origin.series).delay_mean)
        days = np.arange(1, origin.horizon + 1) + lag + WEEK // 2
        centre, scale = self.regression(origin).ahead(origin, origin.series, days, as_rate=True)
        # The reports get the noise of counting and the fit's own scatter later.
        scatter = np.exp(-centre) + 1 / (WEEK * recent.noise.get(origin.series, POISSON).dispersion)
        scale = self.spread * np.sqrt(np.maximum(scale**2 - scatter * (FREEDOM - 2) / FREEDOM, scale**2 / 4))
        weekly = to_counts(centre[:, None] + limit_rise(np.outer(scale, surprises))).clip(_FEWEST_CASES)
        return np.minimum(weekly / WEEK / reports_per_infection(origin, recent, lag), recent.population)

    def _damped_infections(self, origin: Origin, recent: RecentState, surprises: np.ndarray) -> np.ndarray:
        growth, errors = _recent_growth(recent), _recent_errors(origin)
        weeks = (np.arange(origin.horizon) + 0.5) / WEEK
        fading = self.damping**weeks
        # Fast growth fades sooner, and a long rise or fall tends to turn.
        rate = growth.rate / (1 + self.saturation * np.maximum(growth.rate, 0))
        rate *= _GROWTH_GAIN / (1 + _SHRINKAGE * errors)
        turn = self.reversion * np.tanh(growth.earlier) * xlogy(fading, fading)
        path = growth.level + np.outer(_integral(fading), rate) + _integral(turn)[:, None]
        scale = math.hypot(
            _CALM_SURPRISE,
            _SURPRISE_BY_ROUGHNESS * growth.roughness,
            _SURPRISE_BY_GROWTH * growth.rate.mean(),
            _SURPRISE_BY_ERRORS * errors,
        )
        shocks = self.spread * _shocks(scale, weeks, surprises)
        return np.exp(np.minimum(path + shocks, np.log(recent.population)))


def _recent_errors(origin: Origin) -> float:
    """How far, in logs, a damped trend has missed the next week's cases. Older misses count for less."""
    if origin.series not in origin.counted:
        return 0.0
    logs = np.log(weekly_totals(origin.daily(origin.series)[-8 * WEEK :]) + 10)
    guesses = logs[3:] + 0.7 * WEEK * (logs[3:] - logs[:-3]) / 3
    misses = np.abs(logs[3 + WEEK :] - guesses[:-WEEK])[::-1]
    return np.average(misses, weights=np.exp(-np.arange(len(misses)) / (2 * WEEK))) if len(misses) else 0.0


def _integral(weekly_rate: np.ndarray) -> np.ndarray:
    """From the origin to the middle of each day."""
    return (np.cumsum(weekly_rate) - weekly_rate / 2) / WEEK


def _shocks(scale: float, weeks: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Of about `scale` in mid first week. Beyond the backtested weeks they grow like a random walk."""
    age, scale = weeks[:, None] + 0.5, _LARGEST_SURPRISE * math.tanh(scale / _LARGEST_SURPRISE)
    shocks = scale * np.minimum(age, _TESTED_WEEKS) ** _SURPRISE_POWER * draws
    return limit_rise(shocks) * np.sqrt(np.maximum(age / _TESTED_WEEKS, 1))


class _Growth(NamedTuple):
    """In logs, and rates are per week. `level` and `rate` have a value for each draw."""

    level: np.ndarray
    rate: np.ndarray
    # The rate from six weeks to two weeks ago.
    earlier: float
    # How far the fit strayed from the trend in the last three weeks.
    roughness: float


def _recent_growth(recent: RecentState) -> _Growth:
    """That of infections at the origin, by a stiff trend that discounts outlying days.

    A fit follows sudden changes, so its last days also follow a holiday's dip or a late batch. Carried
    forward, those would be magnified.
    """
    infections = np.tensordot(infection_flows(recent.model), recent.flows, 1)[-_SPAN - 1 :]
    draws = np.log(infections + 1e-9)
    fitted, residuals = draws.mean(axis=1), _RESIDUAL_SHARE * recent.residuals[-len(draws) :]
    smoother = robust_smoother(fitted + residuals)
    trend = smoother @ (fitted + residuals)
    scatter = smoother @ (draws - fitted[:, None])
    # A stiff trend lags at its end, by about as much as its slope has lately changed.
    latest = _slope(trend, 3, 0)
    lag = latest - _slope(trend, 2 * WEEK, WEEK) if len(trend) > 2 * WEEK else 0.0
    return _Growth(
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
        smoother = solve((_TREND_FREEDOM + 1) / (_TREND_FREEDOM + (errors / deviation) ** 2))
    return smoother[:days]


def _slope(values: np.ndarray, since: int, until: int) -> np.ndarray:
    """The weekly change between two numbers of days ago. Before its first day a series counts as flat."""
    first, last = (values[max(len(values) - 1 - ago, 0)] for ago in (since, until))
    return WEEK * (last - first) / (since - until)
