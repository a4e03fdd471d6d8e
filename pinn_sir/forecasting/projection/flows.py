"""Run the model forward under future rates, for every draw at once."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinn_sir.dynamics.model import POSITIVE, TIME, UNIT_INTERVAL, Model
from pinn_sir.dynamics.renewal import Renewal
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.projection.renewal import Mix, renew, transmission_for
from pinn_sir.pinn.groups.coupling import unit_risk

# RK4 is stable while the step times the rates stays below this.
_STABLE = 1.5
# A learned rate is held below this many a day, which bounds the cost of the wildest draw.
_FASTEST_RATE = 12.0
_TINY = 1e-300


@dataclass(frozen=True)
class Projection:
    """People, as (compartments or flows, days, draws): in each at the day's end, and moved during the day."""

    people: np.ndarray
    moved: np.ndarray


def project(
    recent: RecentState, paths: Mapping[str, np.ndarray], days: int, mix: Mix | None = None
) -> Projection:
    """`paths` has the (days, draws) value during each day of the rates that are not fixed."""
    model, count = recent.model, len(recent.model.compartments)
    if isinstance(model, Renewal):
        beta, gamma, *waning = np.swapaxes([_rates_on(recent, paths, day) for day in range(days)], 0, 1)
        susceptible, infected, new = recent.population * renew(
            recent, beta, waning[0] if waning else 0 * beta, mix
        )
        return Projection(np.array([susceptible, infected]), np.array([new, gamma * infected]))

    def derivative(state: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        if mix:
            risk = unit_risk(model, state[:count], rates)
            rates = [rates[0] * mix(risk) / risk, *rates[1:]]
        flows = model.flow_values(state[:count], rates)
        return [*model.derivative(state[:count], rates), *flows]

    state = np.array([values[-1] for values in recent.fractions])
    nobody = np.zeros((len(model.flows), state.shape[1]))
    ends = []
    for day in range(days):
        ends.append(_through_day(model, derivative, [*state, *nobody], _rates_on(recent, paths, day))[-1])
        state = ends[-1][:count]
    values = recent.population * np.stack(ends, axis=1)
    return Projection(values[:count], values[count:])


def steer(
    recent: RecentState, paths: Mapping[str, np.ndarray], infections: np.ndarray, depletion: float = 0.0
) -> np.ndarray:
    """The transmission rate of each day that gives these (days, draws) infections, with S held where it is.

    The projection then lets S fall, so a small population still runs out of people to infect. The rate
    makes up for the share `depletion` of that fall.
    """
    model = recent.model
    first, infecting = model.rate_names[0], infection_flows(model)
    if isinstance(model, Renewal):
        return _within_domain(
            model, first, transmission_for(recent, infections / recent.population, depletion)
        )
    susceptible, *others = (values[-1] for values in recent.fractions)

    def transmission(state: Sequence[Any], rates: Sequence[Any]) -> np.ndarray:
        """`rates` has the wanted flow in the place of the transmission rate."""
        flows = model.flow_values([susceptible, *state], [1.0, *rates[1:]])
        unit = sum(flow for flow, counted in zip(flows, infecting, strict=True) if counted)
        return rates[0] / np.maximum(unit, rates[0] / _FASTEST_RATE + _TINY)

    def derivative(state: Sequence[Any], rates: Sequence[Any]) -> Sequence[Any]:
        return model.derivative([susceptible, *state], [transmission(state, rates), *rates[1:]])[1:]

    path = []
    for day, wanted in enumerate(infections / recent.population):
        rates = _rates_on(recent, paths, day)
        rates[0] = wanted
        states = _through_day(model, derivative, others, rates)
        path.append(transmission((states[0] + states[-1]) / 2, rates))
        others = states[-1]
        susceptible = np.maximum(susceptible - depletion * wanted, susceptible / 2)
    return _within_domain(model, first, np.array(path))


def _rates_on(recent: RecentState, paths: Mapping[str, np.ndarray], day: int) -> list[Any]:
    model = recent.model
    rates = {name: values[-1] for name, values in recent.rates.items()}
    rates |= {name: _within_domain(model, name, path[day]) for name, path in paths.items()}
    return model.scaled({TIME: recent.day + day + 0.5, **rates}, recent.population)


def _within_domain(model: Model, name: str, values: np.ndarray) -> np.ndarray:
    highest = {UNIT_INTERVAL: 1.0, POSITIVE: _FASTEST_RATE}
    return np.clip(values, 0, highest.get(model.rates[model.rate_names.index(name)].domain))


def _through_day(
    model: Model, derivative: Callable[..., Any], state: Sequence[Any], rates: Sequence[Any]
) -> np.ndarray:
    """The state after each of as many RK4 steps as stability needs."""
    # The forecasters are config schemas too, so importing them must not wait for torch.
    from pinn_sir.dynamics.rk4 import march

    rates, midday = rates[: len(model.rates)], rates[len(model.rates) :]
    steps = max(math.ceil(min(np.max(sum(rates)), _FASTEST_RATE * len(rates)) / _STABLE), 1)
    table = [[*rates, *(time + since for time in midday)] for since in np.linspace(-0.5, 0.5, 2 * steps + 1)]
    return np.maximum(march(derivative, state, table, 1 / steps), 0)
