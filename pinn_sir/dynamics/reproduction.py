"""Growth rates, and the reproduction numbers that follow from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.next_generation import next_generation_number
from pinn_sir.dynamics.renewal import Renewal
from pinn_sir.dynamics.roles import susceptibles

_TRACE = 1e-9


def infected_equations(model: Model, rates: Mapping[str, Any], population: float) -> np.ndarray:
    """The matrix, on the last two axes, that drives a few infections among the wholly susceptible."""
    scaled = model.scaled(rates, population)
    places = [model.compartments.index(name) for name in model.infected]
    columns = []
    for seeded in places:
        state = (model.susceptible_state + _TRACE * (np.arange(len(model.compartments)) == seeded)).tolist()
        change = model.derivative(state, scaled)
        columns.append(np.stack(np.broadcast_arrays(*(change[place] / _TRACE for place in places)), axis=-1))
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def growth_rate(model: Model, rates: Mapping[str, Any], population: float) -> np.ndarray:
    """The leading eigenvalue of `infected_equations`: β - γ for SIR."""
    if isinstance(model, Renewal):
        return model.generation.growth_rate(model.reproduction_number(rates))
    matrix = infected_equations(model, rates, population)
    if matrix.shape[-1] > 2:
        return np.linalg.eigvals(np.nan_to_num(matrix)).real.max(axis=-1)
    if matrix.shape[-1] == 1:
        return matrix[..., 0, 0]
    # The closed form is a hundred times quicker, which matters for posterior draws.
    a, b, c, d = (matrix[..., row, column] for row in (0, 1) for column in (0, 1))
    return (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))


def effective_number(model: Model, values: Mapping[str, Any], population: Any) -> Any:
    """The reproduction number among the people as they are. `values` has them, and the rates."""
    first = model.compartments[0]
    # Where people come and go, the susceptible share is of those who are here.
    everyone = population if model.closed else sum(values[name] for name in model.compartments)
    if susceptibles(model) == (first,):
        return model.reproduction_number(values) * values[first] / everyone
    state = {name: values[name] / everyone for name in model.compartments}
    for group in model.groups:
        # The infected are set among the immune, so that a formula that adds everyone up still finds them.
        immune = [name for name in group if name not in (*susceptibles(model), *model.infected)]
        for name in set(group) & set(model.infected):
            state |= {other: state[other] + state[name] for other in immune[:1]} | {name: 0.0}
    number = next_generation_number(model, values, list(state.values()))
    if model.reproduction is None:
        return number
    return (
        number
        * model.reproduction_number(values)
        / next_generation_number(model, values, model.susceptible_state)
    )


def running_mean(values: np.ndarray) -> np.ndarray:
    """The mean from the start to each point of an even grid (the last axis), by the trapezoid rule."""
    sums = np.cumsum((values[..., 1:] + values[..., :-1]) / 2, axis=-1)
    return np.concatenate([values[..., :1], sums / np.arange(1, values.shape[-1])], axis=-1)


def growth_forms(mean_growth: np.ndarray, serial_interval: float) -> dict[str, np.ndarray]:
    return {
        "rt_linear": 1 + mean_growth * serial_interval,
        "rt_exponential": np.exp(mean_growth * serial_interval),
    }
