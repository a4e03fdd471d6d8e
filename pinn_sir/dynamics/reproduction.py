"""Growth rates, and the reproduction numbers that follow from them."""

from collections.abc import Mapping

import numpy as np

from pinn_sir.dynamics.model import Model

_TRACE = 1e-9


def growth_rate(model: Model, rates: Mapping[str, np.ndarray], population: float) -> np.ndarray:
    """How fast a few infections grow among the wholly susceptible: β - γ for SIR.

    In general it is the leading eigenvalue of the infected compartments' equations.
    """
    scaled = model.scaled(rates, population)
    places = [model.compartments.index(name) for name in model.infected]
    entries = []
    for seeded in places:
        state = [float(place == 0) + _TRACE * (place == seeded) for place in range(len(model.compartments))]
        change = model.derivative(state, scaled)
        entries += [change[place] / _TRACE for place in places]
    if len(places) == 1:
        return np.asarray(entries[0])
    if len(places) == 2:
        a, b, c, d = entries
        return (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))
    matrices = np.nan_to_num(np.stack(np.broadcast_arrays(*entries), axis=-1))
    return np.linalg.eigvals(matrices.reshape(*matrices.shape[:-1], len(places), -1)).real.max(axis=-1)


def running_mean(values: np.ndarray) -> np.ndarray:
    """The mean from the start to each point of an even grid (the last axis), by the trapezoid rule."""
    sums = np.cumsum((values[..., 1:] + values[..., :-1]) / 2, axis=-1)
    return np.concatenate([values[..., :1], sums / np.arange(1, values.shape[-1])], axis=-1)


def growth_forms(mean_growth: np.ndarray, serial_interval: float) -> dict[str, np.ndarray]:
    return {
        "rt_linear": 1 + mean_growth * serial_interval,
        "rt_exponential": np.exp(mean_growth * serial_interval),
    }
