"""A model's initial state, from the user's numbers and the first row of the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.groups import shared_out
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import confirmed_compartments, immune_compartment, passing_compartments
from pinn_sir.dynamics.simulators.history import History
from pinn_sir.errors import InputError
from pinn_sir.observation.series import first_bystanders
from pinn_sir.options import require_choice, require_range


@dataclass(frozen=True)
class Start:
    """All that a simulation begins with. `state` holds the people in each compartment."""

    model: Model
    population: float
    date: pd.Timestamp | None
    state: np.ndarray
    rates: dict[str, float]
    warnings: tuple[str, ...] = ()
    # After a network fit: its course, the rates that the user set instead, and its covariates' lags.
    history: History | None = None
    given: frozenset[str] = frozenset()
    lags: Mapping[str, int] = field(default_factory=dict)

    @property
    def counted(self) -> bool:
        """Whether the population is known. A fit under a generation interval does not need it."""
        return self.history is None or self.history.counted

    @property
    def draws(self) -> int:
        return len(self.history.draws) - 1 if self.history else 0

    @property
    def replayed(self) -> bool:
        """Whether the runs need more of a fit than one state and constant rates."""
        return self.history is not None and (self.draws > 0 or not self.history.steady)


def first_row(cases: Cases, model: Model) -> dict[str, float]:
    """The people in each compartment that is reported on its own on the first day."""
    found = {}
    for series in model.reported_series:
        stock, value = model.stock(series) or (), cases.series(series)[0]
        if len(stock) == 1 and np.isfinite(value):
            found[stock[0]] = max(float(value), 0.0)
    immune = immune_compartment(model)
    return found | {name: x for name, x in first_bystanders(model, cases).items() if name != immune}


def waning_rate(model: Model, rates: Mapping[str, float]) -> float:
    """The share of the immune who become susceptible each day. A free rate counts as its default, or 0."""
    immune = immune_compartment(model)
    defaults = {rate.name: rate.default or 0.0 for rate in model.rates}
    values = model.scaled({TIME: 0.0, **defaults, **rates}, 1.0)
    with np.errstate(all="ignore"):
        flows = model.flow_values([np.float64(name == immune) for name in model.compartments], values)
    back = [(flow.source, flow.target) == (immune, model.compartments[0]) for flow in model.flows]
    return float(np.sum(flows, where=back)) if immune else 0.0


def past_cases(cases: Cases, model: Model, rates: Mapping[str, float]) -> float:
    """The latest confirmed total by the first day, less the earlier rows' cases whose immunity has waned."""
    total, waning = float(cases.series("confirmed")[0]), waning_rate(model, rates)
    if np.isfinite(total) and not waning:
        return total
    earlier = cases.earlier("confirmed").dropna()
    total = earlier.iloc[-1] if np.isnan(total) and len(earlier) else total
    # Immunity begins at recovery, if its date is known.
    earlier = cases.earlier("recovered").dropna() if cases.has("recovered") else earlier
    lost = -np.expm1(-waning * (cases.dates[0] - earlier.index).days.to_numpy())
    return total - float(lost @ np.diff(earlier.to_numpy(), prepend=0))


def with_past_cases(model: Model, people: Mapping[str, float], confirmed: float) -> dict[str, float]:
    """`people`, with the confirmed cases that are in none of its compartments counted as immune."""
    immune, counted = immune_compartment(model), confirmed_compartments(model)
    if immune and not counted and model.counted_flows("confirmed").any():
        # Where immunity wanes, no sum of compartments is the confirmed total.
        counted = tuple({*model.active, *passing_compartments(model), immune})
    if immune is None or immune in people or immune not in counted or np.isnan(confirmed):
        return dict(people)
    return {**people, immune: max(confirmed - sum(people.get(name, 0.0) for name in counted), 0.0)}


def checked_people(key: str, model: Model, given: Mapping[str, float | None]) -> dict[str, float]:
    known = dict.fromkeys(model.compartments + model.base.compartments)
    for name, value in given.items():
        require_choice(f"compartment in {key}", name, known)
        if value is not None:
            require_range(f"{key}.{name}", value, 0)
    return {name: float(value) for name, value in shared_out(model, given).items() if value is not None}


def whole_state(key: str, model: Model, people: Mapping[str, float], population: float) -> np.ndarray:
    """The people in every compartment. Unless it is given, the first of a group holds the rest of it."""
    state = np.array([people.get(name, 0.0) for name in model.compartments]).reshape(len(model.strata), -1)
    for each, row in zip(model.strata, state, strict=True):
        names = [name + each.suffix for name in model.base.compartments]
        total, size = row.sum(), each.share * population
        listed = ", ".join(f"{name}={value:,.10g}" for name, value in people.items() if name in names)
        if total > size * (1 + 1e-12):
            raise InputError(
                f"The initial state ({listed}) holds {total:,.10g} people, more than the population of "
                f"{size:,.10g}. Lower {key}, or raise data.population."
            )
        if names[0] in people and total < size * (1 - 1e-12):
            raise InputError(
                f"The initial state ({listed}) holds {total:,.10g} of the {size:,.10g} people. "
                f"Leave out {key}.{names[0]}, and it takes the rest."
            )
        row[0] += max(size - total, 0.0)
    return state.ravel()
