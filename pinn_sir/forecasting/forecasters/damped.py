"""A damped continuation of the learned rates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pinn_sir.forecasting.forecasters.growth import recent_growth
from pinn_sir.forecasting.forecasters.rate_forecaster import RateForecaster
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.flows import steer
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.projection.shocks import student, wander
from pinn_sir.forecasting.targets import WEEK, weekly_totals
from pinn_sir.options import require_range

# These and the defaults below come from backtests on the countries that docs/forecasting.md lists for tuning.
# The parts of the scale of the first week's surprise, in logs.
_CALM, _BY_ROUGHNESS, _BY_GROWTH, _BY_ERRORS = 0.075, 1.5, 0.16, 0.1
_WIDENING, _TESTED_WEEKS = 1.25, 4
# Soft limits on that scale and on an upward surprise. Without them an erratic month gives absurd upper tails.
_WILDEST, _LARGEST_RISE = 0.22, 2.2
# The smoothed growth falls short of the coming week's, unless trends have lately misled.
_GAIN, _DISTRUST = 1.15, 1.5


@dataclass
class Damped(RateForecaster):
    """The growth of infections that the learned rates give fades, and the transmission rate follows it.

    Every other learned rate stays at its mean of the last week.
    """

    name: str = "damped"
    damping: float = 0.6
    saturation: float = 0.6
    reversion: float = 0.9
    spread: float = 1.0

    def __post_init__(self) -> None:
        require_range("forecaster.damping", self.damping, 0, 1)
        require_range("forecaster.saturation", self.saturation, 0, 5)
        require_range("forecaster.reversion", self.reversion, 0, 5)
        require_range("forecaster.spread", self.spread, 0, 10)

    def carry(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> dict[str, np.ndarray]:
        shape, first = (origin.horizon, origin.settings.draws), recent.model.rate_names[0]
        paths = {
            name: recent.rates[name][-WEEK:].mean(axis=0)
            * wander(recent.rates[name].mean(axis=1), shape, rng)
            for name in recent.learned
            if name != first
        }
        if first in recent.learned:
            paths[first] = steer(recent, paths, self._infections(origin, recent, rng))
        return paths

    def _infections(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> np.ndarray:
        growth, errors = recent_growth(recent), _recent_errors(origin)
        weeks = (np.arange(origin.horizon) + 0.5) / WEEK
        fading = self.damping**weeks
        # Fast growth fades sooner, and a long rise or fall tends to turn.
        rate = growth.rate / (1 + self.saturation * np.maximum(growth.rate, 0))
        rate *= _GAIN / (1 + _DISTRUST * errors)
        turn = self.reversion * np.tanh(growth.earlier) * xlogy(fading, fading)
        path = growth.level + np.outer(_integral(fading), rate) + _integral(turn)[:, None]
        scale = math.hypot(
            _CALM, _BY_ROUGHNESS * growth.roughness, _BY_GROWTH * growth.rate.mean(), _BY_ERRORS * errors
        )
        shocks = self.spread * _shocks(_WILDEST * math.tanh(scale / _WILDEST), weeks, student(len(rate), rng))
        return np.exp(np.minimum(path + shocks, np.log(recent.population)))


def _recent_errors(origin: Origin) -> float:
    """How far, in logs, a damped trend has missed the next week's cases. Older misses count for less."""
    if not origin.knows("confirmed"):
        return 0.0
    logs = np.log(weekly_totals(origin.daily("confirmed")[-8 * WEEK :]) + 10)
    guesses = logs[3:] + 0.7 * WEEK * (logs[3:] - logs[:-3]) / 3
    misses = np.abs(logs[3 + WEEK :] - guesses[:-WEEK])[::-1]
    return np.average(misses, weights=np.exp(-np.arange(len(misses)) / (2 * WEEK))) if len(misses) else 0.0


def _integral(weekly_rate: np.ndarray) -> np.ndarray:
    """From the origin to the middle of each day."""
    return (np.cumsum(weekly_rate) - weekly_rate / 2) / WEEK


def _shocks(scale: float, weeks: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Of `scale` in mid first week. Beyond the backtested weeks they grow like a random walk."""
    age = weeks[:, None] + 0.5
    shocks = scale * np.minimum(age, _TESTED_WEEKS) ** _WIDENING * draws
    limited = np.minimum(shocks, _LARGEST_RISE * np.tanh(shocks / _LARGEST_RISE))
    return limited * np.sqrt(np.maximum(age / _TESTED_WEEKS, 1))
