"""Run the model forward under future rates, for every draw at once. Groups infect each other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Day
from pinn_sir.dynamics.equations.mixing import mixed
from pinn_sir.dynamics.equations.ode import FASTEST_RATE
from pinn_sir.dynamics.model import POSITIVE, TIME, UNIT_INTERVAL, Model
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.pinn.groups.coupling import own_risk

# RK4 is stable while the step times the rates stays below this.
_STABLE = 1.5
# The share of a group's own trend that is carried on. Backtests on simulations favour none of it, and
# those on real age groups all of it.
_OWN_TREND = 0.5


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
    # Imports go on at the pace of the last two weeks.
    imports = recent.imports[-2 * WEEK :].mean(axis=0)
    return Day(rates, None, imports, steps, by_laws if recent.laws.bases else None)


def _within_domain(model: Model, name: str, values: np.ndarray) -> np.ndarray:
    """The limit of a positive rate bounds the cost of the wildest draw."""
    highest = {UNIT_INTERVAL: 1.0, POSITIVE: FASTEST_RATE}
    return np.clip(values, 0, highest.get(model.rates[model.rate_names.index(name)].domain))


def project_groups(
    recents: Sequence[RecentState], paths: Sequence[Mapping[str, np.ndarray]], contacts: np.ndarray
) -> list[Projection]:
    """`paths` carries each group forward on its own. Together they follow the change that those share."""
    recent, carried = _side_by_side(recents), _joined(paths)
    model, count = recent.model, len(recents)
    first = model.rate_names[0]
    days, weights = len(carried[first]), contacts / contacts.sum(axis=1, keepdims=True).clip(1e-300)

    def by_group(values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], count, -1)

    def per_contact(rate: np.ndarray, people: Mapping[str, np.ndarray]) -> np.ndarray:
        """In logs, as (days, groups, draws)."""
        rates = {name: values[-1] for name, values in recent.rates.items()}
        risks = own_risk(model, {TIME: recent.day, **rates, **people}, recent.population)
        return by_group(np.log(rate * risks / (mixed(weights, risks.T).T + 1e-300) + 1e-300))

    alone = dict(zip(model.compartments, project(recent, carried, days).people, strict=True))
    ahead = per_contact(carried[first], alone)
    level = per_contact(recent.rates[first], recent.people)[-WEEK:].mean(axis=0)
    active = np.sum([recent.people[name][-1] for name in model.active], axis=0)
    shares = by_group(active).mean(axis=1) + 1e-9
    shared = np.average(ahead - level, axis=1, weights=shares, keepdims=True)
    rate = level + shared + _OWN_TREND * (ahead - level - shared)
    future = project(recent, {**carried, first: np.exp(rate).reshape(days, -1)}, days, weights)
    parts = (np.split(values, count, axis=-1) for values in (future.people, future.moved))
    return [Projection(*each) for each in zip(*parts, strict=True)]


def _side_by_side(recents: Sequence[RecentState]) -> RecentState:
    """One state whose draws are those of each group in turn."""
    draws = recents[0].fractions[0].shape[1]
    return replace(
        recents[0],
        population=np.repeat([each.population for each in recents], draws),
        people=_joined([each.people for each in recents]),
        rates=_joined([each.rates for each in recents]),
        imports=np.repeat(np.transpose([each.imports for each in recents]), draws, axis=1),
    )


def _joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
