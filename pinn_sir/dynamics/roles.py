"""What a declaration implies: which flows infect, where the immune go, and the rate that gives an R0."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError


def _flowing_without(model: Model, empty: tuple[str, ...]) -> np.ndarray:
    """Whether each flow goes on when the named compartments are empty."""
    state = [np.float64(0.0 if name in empty else 0.1) for name in model.compartments]
    with np.errstate(all="ignore"):
        return np.array(model.flow_values(state, [0.3] * len(model.rates))) != 0


@lru_cache(maxsize=32)
def infection_flows(model: Model) -> np.ndarray:
    """1 for each flow that takes uninfected residents and stops when nobody is infected, else 0."""
    from_uninfected = [flow.source not in (None, *model.infected) for flow in model.flows]
    return (from_uninfected & ~_flowing_without(model, model.infected)).astype(float)


@lru_cache(maxsize=32)
def fixed_pace_flows(model: Model) -> tuple[tuple[int, int], ...]:
    """(flow, source) for flows such as emigration, whose formula goes on when nobody is left to go."""
    return tuple(
        (index, model.compartments.index(flow.source))
        for index, flow in enumerate(model.flows)
        if flow.source is not None and _flowing_without(model, (flow.source,))[index]
    )


@lru_cache(maxsize=32)
def confirmed_compartments(model: Model) -> tuple[str, ...]:
    return model.stock("confirmed") or ()


@lru_cache(maxsize=32)
def immune_compartment(model: Model) -> str | None:
    """Where people go when they recover, unless that is straight back to the susceptibles."""
    recoveries = [f for f in model.flows if {"recovered", "removed"} & set(f.reported_as)]
    exits = [f for f in model.flows if f.source in model.infected]
    for flow in (*recoveries, *exits):
        if (
            flow.target not in (None, model.compartments[0], *model.infected)
            and "deaths" not in flow.reported_as
        ):
            return flow.target
    return None


def reinfects(model: Model) -> bool:
    """Whether anyone becomes susceptible again, or anew, so that cases may outnumber the people."""
    return "omega" in model.rate_names or any(flow.target == model.compartments[0] for flow in model.flows)


def people_in(model: Model, names: tuple[str, ...], states: np.ndarray) -> np.ndarray:
    """The sum of the named compartments, which run along the first axis of `states`."""
    return states[[model.compartments.index(name) for name in names]].sum(axis=0)


def reproduction_of(model: Model, rates: Mapping[str, float]) -> float:
    """The basic reproduction number, which is infinite if nobody is ever removed."""
    try:
        return float(model.reproduction_number({name: float(value) for name, value in rates.items()}))
    except ZeroDivisionError:
        return math.inf


def with_r0(model: Model, rates: Mapping[str, float], r0: float) -> dict[str, float]:
    """The rates, with the transmission rate at the value that makes the basic reproduction number `r0`."""
    name = model.rate_names[0]

    def excess(value: float) -> float:
        return reproduction_of(model, {**rates, name: value}) - r0

    per_unit = reproduction_of(model, {**rates, name: 1.0})
    if 0 < per_unit < math.inf and abs(excess(r0 / per_unit)) <= 1e-12 * r0:
        return {**rates, name: r0 / per_unit}
    if not excess(0.0) <= 0 <= excess(1e6) < math.inf:
        raise InputError(
            f"No value of {name} gives r0={r0:g} with the other rates of the {model.name} model. "
            f"Check that the removal rates are above 0, or set {name} itself."
        )
    from scipy.optimize import brentq  # Slow to import, and no fit needs it.

    return {**rates, name: brentq(excess, 0.0, 1e6, xtol=1e-15)}
