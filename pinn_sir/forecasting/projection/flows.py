"""Run the model forward under future rates, for every draw at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Day
from pinn_sir.dynamics.equations.ode import FASTEST_RATE
from pinn_sir.dynamics.model import POSITIVE, TIME, UNIT_INTERVAL, Model
from pinn_sir.forecasting.projection.recent_state import RecentState

# RK4 is stable while the step times the rates stays below this.
_STABLE = 1.5


@dataclass(frozen=True)
class Projection:
    """People, as (compartments or flows, days, draws): in each at the day's end, and moved during the day."""

    people: np.ndarray
    moved: np.ndarray


def project(
    recent: RecentState, paths: Mapping[str, np.ndarray], days: int, contacts: np.ndarray | None = None
) -> Projection:
    """`paths` has the (days, draws) value during each day of the rates that are not fixed.

    With `contacts`, the draws are those of groups that infect each other, one group after the other.
    """
    dynamics, state, count = dynamics_of(recent.model), recent.last_state, len(recent.model.compartments)
    people, moved = [], []
    for day in range(days):
        state, flows = dynamics.step(state, _day(recent, paths, day)._replace(contacts=contacts))
        people.append(state[:count])
        moved.append(flows)
    return Projection(*(recent.population * np.stack(each, axis=1) for each in (people, moved)))


def steer(
    recent: RecentState, paths: Mapping[str, np.ndarray], infections: np.ndarray, depletion: float = 0.0
) -> np.ndarray:
    """The transmission rate of each day that gives these (days, draws) infections, with S held where it is.

    The projection then lets S fall, so a small population still runs out of people to infect. The rate
    makes up for the share `depletion` of that fall.
    """
    dynamics, state, first = dynamics_of(recent.model), recent.last_state, recent.model.rate_names[0]
    path = []
    for day, wanted in enumerate(infections / recent.population):
        # The steered flow is as slow as the wanted infections, whatever the rate that gives it.
        today = _day(recent, {**paths, first: infections / recent.population}, day)
        state, rate = dynamics.steer(state, today, wanted, depletion)
        path.append(rate)
    return _within_domain(recent.model, first, np.array(path))


def _day(recent: RecentState, paths: Mapping[str, np.ndarray], day: int) -> Day:
    model = recent.model
    named = {name: values[-1] for name, values in recent.rates.items()}
    named |= {name: _within_domain(model, name, path[day]) for name, path in paths.items()}
    rates = model.scaled({TIME: recent.day + day + 0.5, **named}, recent.population)
    speed = min(np.max(sum(rates[: len(model.rates)])), FASTEST_RATE * len(model.rates))

    def by_laws(share: float, fractions: Sequence[Any]) -> list[Any]:
        people = {c: x * recent.population for c, x in zip(model.compartments, fractions, strict=True)}
        now = {TIME: recent.day + day + share, **named, **recent.laws.rates(day + share, people)}
        shares = {
            rate.name: now[rate.name].clip(max=1) for rate in model.rates if rate.domain == UNIT_INTERVAL
        }
        return model.scaled(now | shares, recent.population)

    steps = max(math.ceil(speed / _STABLE), 1)
    return Day(rates, None, recent.coming_imports, steps, by_laws if recent.laws.bases else None)


def _within_domain(model: Model, name: str, values: np.ndarray) -> np.ndarray:
    """The limit of a positive rate bounds the cost of the wildest draw."""
    highest = {UNIT_INTERVAL: 1.0, POSITIVE: FASTEST_RATE}
    return np.clip(values, 0, highest.get(model.rates[model.rate_names.index(name)].domain))
