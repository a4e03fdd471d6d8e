"""Run groups forward together, so that they infect each other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pinn_sir.dynamics.equations.mixing import mixed
from pinn_sir.dynamics.model import TIME
from pinn_sir.forecasting.projection.flows import Projection, project
from pinn_sir.forecasting.projection.recent_state import RecentState
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.pinn.groups.coupling import own_risk

# The share of a group's own trend that is carried on. Backtests on simulations favour none of it, and
# those on real age groups all of it.
_OWN_TREND = 0.5


def project_groups(
    recents: Sequence[RecentState],
    paths: Sequence[Mapping[str, np.ndarray]],
    contacts: np.ndarray,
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
    shares = by_group(recent.active[-1]).mean(axis=1) + 1e-9
    shared = np.average(ahead - level, axis=1, weights=shares, keepdims=True)
    rate = level + shared + _OWN_TREND * (ahead - level - shared)
    future = project(recent, {**carried, first: np.exp(rate).reshape(days, -1)}, days, weights)
    parts = (np.split(values, count, axis=-1) for values in (future.people, future.moved))
    return [Projection(*each) for each in zip(*parts, strict=True)]


def _side_by_side(recents: Sequence[RecentState]) -> RecentState:
    """One state whose draws are those of each group in turn."""
    draws = recents[0].active.shape[1]
    return replace(
        recents[0],
        population=np.repeat([each.population for each in recents], draws),
        people=_joined([each.people for each in recents]),
        rates=_joined([each.rates for each in recents]),
        imports=np.repeat(np.transpose([each.imports for each in recents]), draws, axis=1),
    )


def _joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
