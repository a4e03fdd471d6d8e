"""Growth rates, and the reproduction numbers that follow from them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.next_generation import current_number

# Random states at which a model's flows are compared with mass action.
_PROBES = 64


def growth_rate(model: Model, rates: Mapping[str, Any], population: float) -> np.ndarray:
    """How fast a few infections grow among the wholly susceptible: β - γ for SIR."""
    return dynamics_of(model).growth_rate(rates, population)


def effective_growth(model: Model, values: Mapping[str, Any], population: Any) -> np.ndarray:
    """How fast infections grow among the people as they are. It is 0 where `effective_number` is 1."""
    return dynamics_of(model).growth_rate(values, population, _fractions(model, values, population))


def effective_number(model: Model, values: Mapping[str, Any], population: Any) -> Any:
    """The infections that each infected person would cause if the flows per infected person stayed as now.

    `values` has the rates and the people. Under `mass_action`, the susceptibles are enough.
    """
    if mass_action(model):
        return model.reproduction_number(values) * values[model.compartments[0]] / population
    return current_number(model, values, _fractions(model, values, population))


@lru_cache(maxsize=32)
def mass_action(model: Model) -> bool:
    """Whether the flows give R₀ S / N in any state. That product is many times quicker to work out."""
    generator = np.random.default_rng(0)
    rates = {name: generator.uniform(0.1, 0.9, _PROBES) for name in model.rate_names}
    people = 10 ** generator.uniform(-8, 0, (len(model.compartments), _PROBES))
    people /= people.sum(axis=0) if model.closed else 1
    values = {TIME: generator.uniform(0, 1000, _PROBES), **rates}
    with np.errstate(all="ignore"):
        product = model.reproduction_number(values) * people[0]
        return np.allclose(current_number(model, values, list(people)), product, rtol=1e-6, atol=0)


def _fractions(model: Model, values: Mapping[str, Any], population: Any) -> list[Any]:
    return [values[name] / population for name in model.compartments]


def running_mean(values: np.ndarray) -> np.ndarray:
    """The mean from the start to each point of an even grid (the last axis), by the trapezoid rule."""
    sums = np.cumsum((values[..., 1:] + values[..., :-1]) / 2, axis=-1)
    return np.concatenate([values[..., :1], sums / np.arange(1, values.shape[-1])], axis=-1)


def growth_forms(mean_growth: np.ndarray, serial_interval: float) -> dict[str, np.ndarray]:
    return {
        "rt_linear": 1 + mean_growth * serial_interval,
        "rt_exponential": np.exp(mean_growth * serial_interval),
    }
