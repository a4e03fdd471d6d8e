"""A compartment model, declared once as compartments and flows."""

from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from pinn_sir.dynamics.formula import Formula, text_of
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.options import require_choice, require_range

POSITIVE = "positive"
UNIT_INTERVAL = "unit_interval"
PEOPLE_PER_DAY = "people_per_day"

CUMULATIVE_SERIES = ("confirmed", "recovered", "deaths", "removed")


@dataclass(frozen=True)
class Rate:
    """A named parameter. With a `default` it is fixed at that value unless the user says otherwise.

    A rate in the domain `people_per_day` is given in people, and reaches the flows as a population fraction.
    """

    name: str
    domain: str = POSITIVE
    default: float | None = None


@dataclass(frozen=True)
class Flow:
    """The fraction of the population that moves each day. A source or target of None is the outside world.

    `formula(y, k)` reads the compartments from `y` and the rates from `k`. It may use only + - * / and **,
    so that one declaration serves floats, NumPy arrays and tensors, and can be stored with a fit.
    `reported_as` names the cumulative series that count this flow.
    """

    source: str | None
    target: str | None
    formula: Callable[[Any, Any], Any]
    reported_as: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """The first compartment is the susceptible one, and the first rate is the transmission rate.

    `reproduction(k)` is the reproduction number when everyone is susceptible. `infected` names the
    compartments that carry the infection, and `active` those whose sum is reported as active cases.
    """

    name: str
    compartments: tuple[str, ...]
    rates: tuple[Rate, ...]
    flows: tuple[Flow, ...]
    reproduction: Callable[[Any], Any]
    infected: tuple[str, ...] = ("I",)
    active: tuple[str, ...] = ("I",)

    def __post_init__(self) -> None:
        self._check_names()
        self._check_formulas()

    @cached_property
    def rate_names(self) -> tuple[str, ...]:
        return tuple(rate.name for rate in self.rates)

    @cached_property
    def stoichiometry(self) -> np.ndarray:
        """What each flow (row) does to each compartment (column): -1, 0 or 1."""
        return np.array(
            [[(flow.target == c) - (flow.source == c) for c in self.compartments] for flow in self.flows],
            float,
        )

    @property
    def closed(self) -> bool:
        """Whether nobody enters or leaves the population."""
        return not self.stoichiometry.sum(axis=1).any()

    def flow_values(self, state: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        """Each flow, from the compartments and the `scaled` rates in their declared order."""
        y, k = self._state_type(*state), self._rates_type(*rates)
        return [flow.formula(y, k) for flow in self.flows]

    def derivative(self, state: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        """The right-hand side of the ODE, with the arguments of `flow_values`."""
        change: list[Any] = [0.0] * (len(self.compartments) + 1)
        for (source, target), value in zip(self._ends, self.flow_values(state, rates), strict=True):
            change[source] = change[source] - value
            change[target] = change[target] + value
        return change[:-1]

    def scaled(self, rates: Mapping[str, Any], population: Any) -> list[Any]:
        """The user's rates in declared order, as the flows expect them."""
        return [
            rates[rate.name] / population if rate.domain == PEOPLE_PER_DAY else rates[rate.name]
            for rate in self.rates
        ]

    def reproduction_number(self, rates: Mapping[str, Any]) -> Any:
        return self.reproduction(self._rates_type(*(rates[name] for name in self.rate_names)))

    def fixed_rates(self, given: Mapping[str, float | None] | None) -> dict[str, float]:
        """The declared defaults under the user's checked values. None frees a rate."""
        values = {rate.name: rate.default for rate in self.rates}
        for name, value in (given or {}).items():
            if name not in values:
                raise unknown_name(f"rate of the {self.name} model", name, values)
            if value is not None:
                bounded = self.rates[self.rate_names.index(name)].domain == UNIT_INTERVAL
                require_range(f"model.rates.{name}", value, 0, 1 if bounded else np.inf)
            values[name] = value
        return {name: float(value) for name, value in values.items() if value is not None}

    def counted_flows(self, series: str) -> np.ndarray:
        """1 for each flow that a cumulative series counts, else 0."""
        return np.array([series in flow.reported_as for flow in self.flows], float)

    @cached_property
    def reported_series(self) -> tuple[str, ...]:
        return (*(name for name in CUMULATIVE_SERIES if self.counted_flows(name).any()), "active")

    def stock(self, series: str) -> tuple[str, ...] | None:
        """The compartments whose sum is a reported series, if any: I and R for `confirmed` in SIR."""
        if series == "active":
            return self.active
        counted = self.counted_flows(series)
        for size in range(1, len(self.compartments)):
            for chosen in combinations(range(len(self.compartments)), size):
                if counted.any() and np.array_equal(self.stoichiometry[:, chosen].sum(axis=1), counted):
                    return tuple(self.compartments[index] for index in chosen)
        return None

    @cached_property
    def _state_type(self) -> Any:
        return namedtuple("State", self.compartments)

    @cached_property
    def _rates_type(self) -> Any:
        return namedtuple("Rates", self.rate_names)

    @cached_property
    def _ends(self) -> list[tuple[int, int]]:
        places = (*self.compartments, None)
        return [(places.index(flow.source), places.index(flow.target)) for flow in self.flows]

    def _check_names(self) -> None:
        names = [*self.compartments, *self.rate_names]
        for name in names:
            if names.count(name) > 1 or not name.isidentifier() or name.startswith("_"):
                raise InputError(
                    f'Model {self.name}: "{name}" cannot name a compartment or rate. '
                    "Give each its own name, of letters, digits and underscores."
                )
        ends = [end for flow in self.flows for end in (flow.source, flow.target) if end is not None]
        for name in (*ends, *self.infected, *self.active):
            require_choice(f"compartment of the {self.name} model", name, self.compartments)
        for rate in self.rates:
            require_choice(f"domain of {rate.name}", rate.domain, (POSITIVE, UNIT_INTERVAL, PEOPLE_PER_DAY))
        for flow in self.flows:
            if isinstance(flow.reported_as, str):
                raise InputError(f'Model {self.name}: write reported_as=("{flow.reported_as}",), a tuple.')
            for series in flow.reported_as:
                require_choice("reported series", series, CUMULATIVE_SERIES)

    def _check_formulas(self) -> None:
        try:
            self.formulas()
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"Model {self.name}: a formula failed ({error}). Formulas may use the declared compartments "
                "and rates, numbers, and the operators + - * / **."
            ) from error

    def formulas(self) -> tuple[list[str], str]:
        """The flows and the reproduction number as text."""
        state = [Formula(f"y.{name}") for name in self.compartments]
        rates = {name: Formula(f"k.{name}") for name in self.rate_names}
        flows = self.flow_values(state, list(rates.values()))
        return [text_of(flow) for flow in flows], text_of(self.reproduction_number(rates))
