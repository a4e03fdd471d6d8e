"""Heavy-tailed surprises in the future of a rate."""

import numpy as np
from scipy.special import stdtrit

from pinn_sir.forecasting.targets import WEEK, weekly_totals

# The default degrees of freedom of Student's t. Tuned on JHU's countries.
_FREEDOM = 4
# The probabilities at which its quantiles are worked out. Others are interpolated.
_TABLE = np.linspace(0.0005, 0.9995, 500)
# The least and the most that a rate's logarithm typically changes in a week. Tuned on JHU's countries.
_LEAST_CHANGE = 0.1
_MOST_CHANGE = 0.4
# In logs: no surprise multiplies a count by more than nine.
_LARGEST_RISE = 2.2
# The days whose changes set the pace of a random walk.
_REMEMBERED = 4 * WEEK


def even_levels(draws: int, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced probabilities in random order, which steady the quantiles of what is drawn at them."""
    return (rng.permutation(draws) + 0.5) / draws


def student(levels: np.ndarray, freedom: int = _FREEDOM) -> np.ndarray:
    return np.interp(levels, _TABLE, stdtrit(freedom, _TABLE))


def limit_rise(surprises: np.ndarray) -> np.ndarray:
    """A soft limit on upward surprises in logs, whose heavy tails would give absurd counts."""
    return np.minimum(surprises, _LARGEST_RISE * np.tanh(surprises / _LARGEST_RISE))


def wander(past: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """(days, draws) factors that spread like a random walk with the weekly changes of a daily series."""
    days, draws = shape
    totals = weekly_totals(np.maximum(past[-_REMEMBERED:], 0))
    logs = np.log(totals + 0.01 * totals.mean() + 1e-300)
    changes = logs[WEEK:] - logs[:-WEEK]
    scale = np.clip(np.abs(changes).mean(), _LEAST_CHANGE, _MOST_CHANGE) if len(changes) else _MOST_CHANGE
    weeks = np.arange(1, days + 1) / WEEK
    return np.exp(scale * np.outer(np.sqrt(weeks), student(even_levels(draws, rng))))
