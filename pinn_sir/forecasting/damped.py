"""A damped continuation of the learned rates."""

from dataclasses import dataclass

import numpy as np

from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.present import Present
from pinn_sir.forecasting.projection import steer
from pinn_sir.forecasting.rate_forecaster import RateForecaster
from pinn_sir.forecasting.shocks import student, wander
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.options import require_range


@dataclass
class Damped(RateForecaster):
    """The growth of infections that the learned rates give fades, and the transmission rate follows it.

    Every other learned rate stays at its mean of the last week.
    """

    name: str = "damped"
    damping: float = 0.75
    spread: float = 0.1

    def __post_init__(self) -> None:
        require_range("forecaster.damping", self.damping, 0, 1)
        require_range("forecaster.spread", self.spread, 0, 1)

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
        past = np.log(np.tensordot(infection_flows(present.model), present.flows, 1) + 1e-9)
        growth = (past[-1] - past[-1 - WEEK]) / WEEK
        middays = np.arange(days) + 0.5
        carried = np.cumsum(self.damping ** (middays / WEEK)) - 0.5
        shocks = self.spread * np.outer(middays / WEEK + 0.5, student(past.shape[1], rng))
        return np.exp(np.minimum(past[-1] + np.outer(carried, growth) + shocks, np.log(present.population)))
