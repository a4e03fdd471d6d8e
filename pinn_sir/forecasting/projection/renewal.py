"""Run the renewal equation forward, for every draw at once."""

from collections.abc import Callable

import numpy as np

from pinn_sir.dynamics.renewal import Renewal, infectivity_weights, next_day
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.observation.smoothing import early_growth

# From a day ahead, the S before it and its I, to the day's S and infections, all as population fractions.
Step = Callable[[int, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# From the risk of infection within each draw's own group to the risk that its members run.
Mix = Callable[[np.ndarray], np.ndarray]
_IMPORT_DAYS = 2 * WEEK


def renew(recent: RecentState, beta: np.ndarray, omega: np.ndarray, mix: Mix | None) -> np.ndarray:
    """(S, I or infections, days, draws) as population fractions, under (days, draws) rates."""

    def step(day: int, left: np.ndarray, infectivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return next_day(left, mix(infectivity) if mix else infectivity, beta[day], omega[day])

    return _march(recent, len(beta), step)


def transmission_for(recent: RecentState, wanted: np.ndarray, depletion: float) -> np.ndarray:
    """The rate that gives the `wanted` infections, if S fell by only the share `depletion` of them."""

    def step(day: int, left: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(left - depletion * wanted[day], left / 2), wanted[day]

    susceptible, infectivity, _ = _march(recent, len(wanted), step)
    return wanted / np.maximum(susceptible * infectivity, 1e-200)


def _march(recent: RecentState, days: int, step: Step) -> np.ndarray:
    """Imports go on at the pace of the last two weeks."""
    assert isinstance(recent.model, Renewal)
    susceptible, infected = recent.fractions
    past = len(infected)
    growth = early_growth(infected.mean(axis=1))
    matrix, carried = infectivity_weights(recent.model.generation, past + days - 1, growth)
    imports = recent.imports.reshape(past, -1)
    sources = np.concatenate([recent.flows[0] / recent.population, np.zeros((days, infected.shape[1]))])
    sources += np.concatenate([imports, np.tile(imports[-_IMPORT_DAYS:].mean(axis=0), (days, 1))])
    left, ends = susceptible[-1], []
    for day in range(past, past + days):
        row = slice(*matrix.indptr[day : day + 2])
        infectivity = matrix.data[row] @ sources[matrix.indices[row]] + carried[day] * infected[0]
        left, new = step(day - past, left, infectivity)
        sources[day] += new
        ends.append((left, infectivity, new))
    return np.swapaxes(ends, 0, 1)
