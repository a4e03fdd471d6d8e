"""What a declaration implies: which flows infect, where the immune go, and the rate that gives an R0."""

import math
from collections.abc import Collection, Mapping
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.errors import InputError


def _flowing_without(model: Model, empty: tuple[str, ...]) -> np.ndarray:
    """Whether each flow goes on when the named compartments are empty."""
    state = [np.float64(0.0 if name in empty else 0.1) for name in model.compartments]
    rates = model.scaled(dict.fromkeys([*model.rate_names, TIME], 0.3), 1.0)
    with np.errstate(all="ignore"):
        return np.array(model.flow_values(state, rates)) != 0


@lru_cache(maxsize=32)
def infection_flows(model: Model) -> np.ndarray:
    """1 for each flow that takes uninfected residents and stops when nobody is infected, else 0."""
    from_uninfected = [flow.source not in (None, *model.infected) for flow in model.flows]
    return (from_uninfected & ~_flowing_without(model, model.infected)).astype(float)


@lru_cache(maxsize=32)
def susceptibles(model: Model) -> tuple[str, ...]:
    """The compartments whose people can be infected."""
    sources = {flow.source for flow, new in zip(model.flows, infection_flows(model), strict=True) if new}
    return (model.compartments[0], *(name for name in model.compartments[1:] if name in sources))


def downstream(model: Model, names: Collection[str], stops: Collection[str | None] = ()) -> set[str]:
    """The named compartments, and all that their people can reach without entering one of `stops`."""
    reached = set(names)
    while more := {f.target for f in model.flows if f.target and f.source in reached} - {*reached, *stops}:
        reached |= more
    return reached


@lru_cache(maxsize=32)
def passing_compartments(model: Model) -> tuple[str, ...]:
    """The uninfected compartments that cases pass through on their way to an outcome, such as a hospital."""
    stops = (*susceptibles(model), *(f.target for f in model.flows if f.source in susceptibles(model)))
    recovered = {f.target for f in model.flows if "recovered" in f.reported_as}
    entered = {f.target for f in model.flows if f.source in model.infected or "removed" in f.reported_as}
    outcomes = recovered | entered | set(model.compartments) - {f.source for f in model.flows}
    later = downstream(model, model.infected, susceptibles(model)) - {*model.infected} - recovered
    # A vaccine for the recovered leads to no outcome of their illness.
    stops = tuple(name for name in stops if name not in entered)
    return tuple(
        name
        for name in model.compartments
        if name in later and (downstream(model, [name], stops) - {name, *model.infected}) & outcomes
    )


@lru_cache(maxsize=32)
def bystanders(model: Model) -> tuple[str, ...]:
    """The compartments that susceptibles enter without being infected, such as the vaccinated."""
    reached = downstream(model, model.compartments[:1], model.infected)
    infected = {f.target for f, new in zip(model.flows, infection_flows(model), strict=True) if new}
    return tuple(name for name in model.compartments[1:] if name in reached - infected)


def separate_susceptibles(model: Model) -> list[str]:
    """Those that nobody from the first compartment ever enters, so that only the user knows their size."""
    return [name for name in susceptibles(model) if name not in downstream(model, model.compartments[:1])]


def with_sizes(model: Model, people: np.ndarray) -> Model:
    """The model, with its reproduction number among groups of the sizes that `people` gives them."""
    if not separate_susceptibles(model):
        return model
    heads, state = [model.compartments[0], *separate_susceptibles(model)], np.zeros(len(people))
    for name, count in zip(model.compartments, people, strict=True):
        owners = [head for head in heads if name in downstream(model, [head])]
        state[model.compartments.index(owners[0] if owners else name)] += count * bool(owners)
    sized = copy(model)
    vars(sized)["susceptible_state"] = state / state.sum()
    return sized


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
    cases = (*model.infected, *passing_compartments(model))
    exits = [f for f in model.flows if f.source in cases]
    for flow in (*recoveries, *exits):
        if flow.target not in (None, model.compartments[0], *cases) and "deaths" not in flow.reported_as:
            return flow.target
    return None


def reinfects(model: Model) -> bool:
    """Whether anyone becomes susceptible again, or anew, so that cases may outnumber the people."""
    return "omega" in model.rate_names or any(flow.target == model.compartments[0] for flow in model.flows)


def people_in(model: Model, names: tuple[str, ...], states: np.ndarray) -> np.ndarray:
    """The sum of the named compartments, which run along the first axis of `states`."""
    return states[[model.compartments.index(name) for name in names]].sum(axis=0)


def reproduction_of(model: Model, rates: Mapping[str, float], days: Collection[float] = (0.0,)) -> float:
    """The basic reproduction number, which is infinite if nobody is ever removed.

    Where formulas read the time, it is the mean over the `days`.
    """
    values: dict[str, Any] = {name: float(value) for name, value in rates.items()}
    try:
        if not model.timed:
            return float(model.reproduction_number(values))
        with np.errstate(divide="ignore"):
            return float(np.mean(model.reproduction_number(values | {TIME: np.array(days, float)})))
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
