"""How far the expected counts are from the observed ones."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from pinn_sir.observation.negative_binomial import deviance, log_likelihood

# (observed, expected) -> each count's loss, its slope by the expected count, and a weight for its curvature.
Objective = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# The lower limit of the negative binomial's size k.
SMALLEST_SIZE = 0.01
# Its upper limit, at which it is a Poisson distribution.
POISSON_SIZE = 1e10
# Absolute deviations are rounded off within this share of the spread, so that they have a slope at zero.
_CORNER = 1e-5


def count_deviance(size: np.ndarray | float) -> Objective:
    """Half the deviance of a negative binomial with variance μ + μ²/size."""

    def terms(y: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        excess = 1 + mu / size
        return deviance(y, mu, size) / 2, (mu - y) / (mu * excess), (1 + y / size) / (mu * excess**2)

    return terms


def log_squares(y: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nearly linear in the growth rate, so it finds its way from far off."""
    error = np.log((1 + mu) / (1 + y))
    return error**2 / 2, error / (1 + mu), (1 + mu) ** -2.0


def squares(spread: float) -> Objective:
    return lambda y, mu: (((mu - y) / spread) ** 2 / 2, (mu - y) / spread**2, np.full(len(y), spread**-2.0))


def absolute_deviations(spread: float) -> Objective:
    """The corner at zero is rounded off, over a negligible share of the spread."""

    def terms(y: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        error = (mu - y) / spread
        size = np.hypot(error, _CORNER)
        return size, error / (size * spread), 1 / (size * spread**2)

    return terms


def best_size(y: np.ndarray, mu: np.ndarray, leverage: np.ndarray) -> float:
    """The size k of one series, by Cox and Reid's likelihood, which allows for the rates having been fitted.

    An exponential prior on 1/√k keeps a series of a few rare events from passing as pure noise.
    """

    def cost(log_size: float) -> float:
        size = np.exp(log_size)
        return size**-0.5 - log_likelihood(y, mu, size) - float(leverage @ np.log1p(mu / size)) / 2

    # The cost is flat towards the Poisson end, where a search without a bracket would lose its way.
    grid = np.linspace(np.log(SMALLEST_SIZE), np.log(POISSON_SIZE), 13)
    best = int(np.argmin([cost(point) for point in grid]))
    if best == len(grid) - 1:
        return POISSON_SIZE
    bounds = grid[max(best - 1, 0)], grid[best + 1]
    return float(np.exp(minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-3}).x))
