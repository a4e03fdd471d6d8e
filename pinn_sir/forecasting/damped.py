"""A damped continuation of the learned rates."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pinn_sir.forecasting.growth import recent_growth
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.present import Present
from pinn_sir.forecasting.projection import steer
from pinn_sir.forecasting.rate_forecaster import RateForecaster
from pinn_sir.forecasting.shocks import student, wander
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.options import require_range

# These and the defaults below come from backtests on the countries that docs/forecasting.md lists for tuning.
_SATURATION = 0.6
# The parts of the scale of the first week's surprise, in logs.
_CALM, _BY_ROUGHNESS, _BY_GROWTH = 0.07, 0.7, 0.15
_WIDENING, _TESTED_WEEKS = 1.2, 4


@dataclass
class Damped(RateForecaster):
    """The growth of infections that the learned rates give fades, and the transmission rate follows it.

    Every other learned rate stays at its mean of the last week.
    """

    name: str = "damped"
    damping: float = 0.6
    reversion: float = 1.2
    spread: float = 1.0

    def __post_init__(self) -> None:
        require_range("forecaster.damping", self.damping, 0, 1)
        require_range("forecaster.reversion", self.reversion, 0, 5)
        require_range("forecaster.spread", self.spread, 0, 10)

    def carry(self, origin: Origin, present: Present, rng: np.random.Generator) -> dict[str, np.ndarray]:
        days, draws, first = origin.horizon, origin.settings.draws, present.model.rate_names[0]
        paths = {
            name: present.rates[name][-WEEK:].mean(axis=0)
            * wander(present.rates[name].mean(axis=1), days, draws, rng)
            for name in present.learned
            if name != first
        }
        if first in present.learned:
            paths[first] = steer(present, paths, self._infections(present, days, rng))
        return paths

    def _infections(self, present: Present, days: int, rng: np.random.Generator) -> np.ndarray:
        growth = recent_growth(present)
        weeks = (np.arange(days) + 0.5) / WEEK
        fading = self.damping**weeks
        mean_rate = growth.rate.mean()
        # Fast growth fades sooner, and a long rise or fall tends to turn.
        rate = growth.rate - mean_rate + mean_rate / (1 + _SATURATION * max(mean_rate, 0))
        turn = self.reversion * np.tanh(growth.earlier) * xlogy(fading, fading)
        path = growth.level + np.outer(_integral(fading), rate) + _integral(turn)[:, None]
        scale = self.spread * math.hypot(_CALM, _BY_ROUGHNESS * growth.roughness, _BY_GROWTH * rate.mean())
        shocks = np.outer(scale * _widening(weeks), student(len(rate), rng))
        return np.exp(np.minimum(path + shocks, np.log(present.population)))


def _integral(weekly_rate: np.ndarray) -> np.ndarray:
    """From the origin to the middle of each day."""
    return (np.cumsum(weekly_rate) - weekly_rate / 2) / WEEK


def _widening(weeks: np.ndarray) -> np.ndarray:
    """1 in the middle of the first week. Beyond the weeks that were backtested it grows like a random walk."""
    age = weeks + 0.5
    return np.minimum(age, _TESTED_WEEKS) ** _WIDENING * np.sqrt(np.maximum(age / _TESTED_WEEKS, 1))
