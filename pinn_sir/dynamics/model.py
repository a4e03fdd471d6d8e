"""A compartment model, declared once as compartments and flows."""

import re
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.formula import Formula, parse, text_of
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.next_generation import next_generation_number
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.options import require_choice, require_range

POSITIVE = "positive"
UNIT_INTERVAL = "unit_interval"
PEOPLE_PER_DAY = "people_per_day"

CUMULATIVE_SERIES = ("confirmed", "recovered", "deaths", "removed")
# Formulas read the days since day 0 under this name, as they read a rate.
TIME = "t"
# In the text of a formula: where it reads the time, and where it calls a function.
_CLOCK = re.compile(rf"\bk\.{TIME}\b")
_CALL = re.compile(r"\w\(")
# Names that the reader and the tables use for something else.
_NO_SERIES_NAME = re.compile(r"active|imported|infections|resolved|cases|date|new_.*|.*_raw|_.*")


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

    `formula(y, k)` reads the compartments from `y` and the rates from `k`. `k.t` is the days since day 0.
    It may use only + - * / ** and NumPy's exp, log, sin, cos and tanh, so that one declaration serves
    floats, arrays and tensors, and can be stored with a fit. `reported_as` names the series that count it.
    """

    source: str | None
    target: str | None
    formula: Callable[[Any, Any], Any]
    reported_as: tuple[str, ...] = ()


class Stratum(NamedTuple):
    """One group of a model. `suffix` is what the group adds to the names of compartments."""

    group: str
    suffix: str
    # The group's fraction of the population.
    share: float

    def own(self, named: Mapping[str, Any], base: "Model") -> dict[str, Any]:
        """The entries for this group's compartments, under their names in the base model."""
        return {name: named[name + self.suffix] for name in base.compartments if name + self.suffix in named}

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        return {name + self.suffix: value for name, value in own.items()}

    def cases(self, cases: Cases | Groups) -> Cases:
        return cases.members[self.group or next(iter(cases.members))]


@dataclass(frozen=True, eq=False)
class Model:
    """The first compartment is the susceptible one, and the first rate is the transmission rate.

    `reproduction(k)` is the reproduction number when everyone is susceptible. Without it, the flows give
    that number by the next-generation matrix. `infected` names the compartments that carry the infection,
    and `active` those whose sum is reported as active cases. `levels` names other reported sums, as in
    {"beds": ("H",)}.
    """

    name: str
    compartments: tuple[str, ...]
    rates: tuple[Rate, ...]
    flows: tuple[Flow, ...]
    reproduction: Callable[[Any], Any] | None = None
    infected: tuple[str, ...] = ("I",)
    active: tuple[str, ...] = ("I",)
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The susceptibles of a second population, such as mosquitoes, for each person of the first.
    outsiders: Mapping[str, float] = field(default_factory=dict, kw_only=True, repr=False)
    # Set where a renewal equation takes the place of the ODE.
    generation: Generation | None = field(default=None, init=False, repr=False)
    # Set by `stratify`: the people in each group, the contacts between groups, and doubts about those.
    sizes: Mapping[str, float] = field(default_factory=dict, init=False, repr=False)
    contacts: np.ndarray = field(default_factory=lambda: np.ones((1, 1)), init=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), init=False, repr=False)
    # The name under which the sum of the groups is reported beside them.
    total_name: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        self._check_names()
        self._check_series()
        self._check_formulas()

    @property
    def base(self) -> "Model":
        """The model that each group follows. Without groups, that is the model itself."""
        return self

    @property
    def strata(self) -> tuple[Stratum, ...]:
        """The groups. One population is a single group, with an empty name."""
        return (Stratum("", "", 1.0),)

    def refuse_groups(self, message: str) -> None:
        """Raise the message if this is a model in groups."""
        if self.sizes:
            raise InputError(message)

    @cached_property
    def rate_names(self) -> tuple[str, ...]:
        return tuple(rate.name for rate in self.rates)

    @cached_property
    def domains(self) -> dict[str, str]:
        return {rate.name: rate.domain for rate in self.rates}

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

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The sets of compartments that flows connect. Nobody moves from one set to another."""
        labels = np.arange(len(self.compartments))
        for source, target in self._ends:
            if max(source, target) < len(labels):
                labels[labels == labels[target]] = labels[source]
        names = np.array(self.compartments)
        return tuple(tuple(names[labels == label].tolist()) for label in dict.fromkeys(labels))

    @cached_property
    def susceptible_state(self) -> np.ndarray:
        """The fraction of the population in each compartment when everyone is susceptible."""
        return np.array([1.0, *(self.outsiders.get(name, 0.0) for name in self.compartments[1:])])

    @cached_property
    def timed(self) -> bool:
        """Whether a formula reads the time. Mappings of rates then need it too, under TIME."""
        flows, reproduction = self.formulas()
        return TIME not in self.rate_names and any(map(_CLOCK.search, [*flows, reproduction]))

    def shifted(self, days: float) -> "Model":
        """The same model for an analysis that begins `days` after its day 0."""
        if not (days and self.timed):
            return self
        flows, number = self._texts
        *flows, number = (_CLOCK.sub(f"(k.t + {float(days)!r})", text) for text in (*flows, number))
        moved = [replace(flow, formula=parse(x, "y, k")) for flow, x in zip(self.flows, flows, strict=True)]
        return replace(self, flows=tuple(moved), reproduction=parse(number, "k") if number else None)

    def flow_values(self, state: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        """Each flow, from the compartments and the `scaled` rates in their declared order."""
        y, k = self._state_type(*state), self._rates_type(*rates)
        return [formula(y, k) for formula in self._flow_functions]

    def derivative(self, state: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        """The right-hand side of the ODE, with the arguments of `flow_values`."""
        return self.changes(self.flow_values(state, rates))

    def changes(self, flows: Sequence[Any]) -> list[Any]:
        """What the flows add to each compartment."""
        change: list[Any] = [0.0] * (len(self.compartments) + 1)
        for (source, target), value in zip(self._ends, flows, strict=True):
            change[source] = change[source] - value
            change[target] = change[target] + value
        return change[:-1]

    def scaled(self, rates: Mapping[str, Any], population: Any) -> list[Any]:
        """The user's rates in declared order, as the flows expect them. Then the time, if they read it."""
        return [
            rates[rate.name] / population if rate.domain == PEOPLE_PER_DAY else rates[rate.name]
            for rate in self.rates
        ] + ([rates[TIME]] if self.timed else [])

    def reproduction_number(self, rates: Mapping[str, Any]) -> Any:
        if self._reproduction_function is None:
            return next_generation_number(self, rates, self.susceptible_state)
        return self._reproduction_function(self._rates_type(*self.scaled(rates, 1)))

    def fixed_rates(self, given: Mapping[str, float | None] | None) -> dict[str, float]:
        """The declared defaults under the user's checked values. None frees a rate."""
        values = {rate.name: rate.default for rate in self.rates}
        for name, value in (given or {}).items():
            if name not in values:
                raise unknown_name(f"rate of the {self.name} model", name, values)
            if value is not None:
                highest = 1 if self.domains[name] == UNIT_INTERVAL else np.inf
                require_range(f"model.rates.{name}", value, 0, highest)
            values[name] = value
        return {name: float(value) for name, value in values.items() if value is not None}

    def counted_flows(self, series: str) -> np.ndarray:
        """1 for each flow that a cumulative series counts, else 0."""
        return np.array([series in flow.reported_as for flow in self.flows], float)

    @cached_property
    def reported_series(self) -> tuple[str, ...]:
        """The cumulative series, then the levels."""
        named = dict.fromkeys([*CUMULATIVE_SERIES, *(x for flow in self.flows for x in flow.reported_as)])
        return (*(name for name in named if self.counted_flows(name).any()), *self.levels, "active")

    def level(self, series: str) -> tuple[str, ...]:
        """The compartments whose people a series counts as they stand. Empty for a cumulative series."""
        return self.active if series == "active" else tuple(self.levels.get(series, ()))

    def stock(self, series: str) -> tuple[str, ...] | None:
        """The compartments whose sum is a reported series, if any: I and R for `confirmed` in SIR."""
        if self.level(series):
            return self.level(series)
        # A counted flow leads from outside the stock to inside it, and no other flow crosses its edge.
        counted, stoichiometry = self.counted_flows(series), self.stoichiometry
        inside = np.linalg.lstsq(stoichiometry, counted, rcond=None)[0]
        for group in self.groups:
            members = np.isin(self.compartments, group)
            if not (stoichiometry @ members).any():
                inside[members] -= inside[members].min()
        chosen = inside > 0.5
        if not counted.any() or chosen.all() or not np.array_equal(stoichiometry @ chosen, counted):
            return None
        return tuple(name for name, held in zip(self.compartments, chosen, strict=True) if held)

    @cached_property
    def _state_type(self) -> Any:
        return namedtuple("State", self.compartments)

    @cached_property
    def _rates_type(self) -> Any:
        return namedtuple("Rates", [*self.rate_names, *[TIME] * self.timed])

    @cached_property
    def _flow_functions(self) -> list[Callable[[Any, Any], Any]]:
        flows = zip(self.flows, self._texts[0], strict=True)
        return [_for_any_numbers(flow.formula, text, "y, k") for flow, text in flows]

    @cached_property
    def _reproduction_function(self) -> Callable[[Any], Any] | None:
        return self.reproduction and _for_any_numbers(self.reproduction, self._texts[1], "k")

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

    def _check_series(self) -> None:
        for flow in self.flows:
            if isinstance(flow.reported_as, str):
                raise InputError(f'Model {self.name}: write reported_as=("{flow.reported_as}",), a tuple.')
        if not isinstance(self.levels, Mapping) or any(
            isinstance(x, str) or not x for x in self.levels.values()
        ):
            raise InputError(f'Model {self.name}: give each level a tuple, as in levels={{"beds": ("H",)}}.')
        for name in (name for names in self.levels.values() for name in names):
            require_choice(f"compartment of the {self.name} model", name, self.compartments)
        totals = {*CUMULATIVE_SERIES, "admissions", *(x for flow in self.flows for x in flow.reported_as)}
        for name in (*totals, *self.levels):
            taken = name in totals and name in self.levels
            if taken or not str(name).isidentifier() or _NO_SERIES_NAME.fullmatch(name):
                raise InputError(
                    f'Model {self.name}: "{name}" cannot name this series. A flow is reported as '
                    f"{', '.join(CUMULATIVE_SERIES)}, admissions, or a name of your own, such as doses. "
                    "A level needs a name of its own, such as beds."
                )

    def _check_formulas(self) -> None:
        try:
            self.formulas()
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"Model {self.name}: a formula failed ({error}). Formulas may use the declared compartments "
                "and rates, the time k.t, numbers, + - * / **, and np.exp, np.log, np.sin, np.cos, np.tanh."
            ) from error
        if self.reproduction is None:
            rates = dict.fromkeys([*self.rate_names, TIME], 0.3)
            state = [0.0 if name in self.infected else 0.1 for name in self.compartments]
            few, fewer = (next_generation_number(self, rates, state, step) for step in (1e-20, 1e-40))
            if not (few > 0 and np.isclose(few, fewer, atol=0)):
                raise InputError(
                    f"Model {self.name}: R0 cannot be derived, since no flow into {', '.join(self.infected)} "
                    "grows in proportion to the first few infected. Check that `infected` names every "
                    "compartment that carries the infection, or give R0 as reproduction=lambda k: ..."
                )

    def formulas(self) -> tuple[list[str], str]:
        """The flows and the reproduction number as text. The latter is empty where it is derived."""
        return list(self._texts[0]), self._texts[1]

    @cached_property
    def _texts(self) -> tuple[list[str], str]:
        y, k = _stand_ins("y", self.compartments), _stand_ins("k", self.rate_names)
        flows = [text_of(flow.formula(y, k)) for flow in self.flows]
        return flows, text_of(self.reproduction(k)) if self.reproduction else ""


def _stand_ins(argument: str, names: tuple[str, ...]) -> Any:
    clock = {} if TIME in names else {TIME: Formula(f"k.{TIME}")}
    kind = type("Names", (namedtuple("Names", names),), clock)
    return kind(*(Formula(f"{argument}.{name}") for name in names))


def _for_any_numbers(formula: Callable[..., Any], text: str, arguments: str) -> Callable[..., Any]:
    """A formula that calls np.exp or the like cannot take tensors. Parsed from its text, it can."""
    return parse(text, arguments) if _CALL.search(text) or _CLOCK.search(text) else formula
