"""Groups, such as ages, that each follow a model and infect each other through a contact matrix.

Any model can be seen group by group: one that is not stratified is a single group, with an empty name.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from pinn_sir.data.contacts import read_contacts, reciprocity_warnings
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.formula import Formula, parse, text_of
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.model import TIME, Flow, Model, Rate, Stratum
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.errors import InputError
from pinn_sir.options import checked_keywords, require_range

# The name of the sum of the groups.
ALL = "all"
# The contact matrix adds a rate for each pair of groups, so a model grows with the square of their number.
MOST_GROUPS = 40
# A population fraction that is added to a compartment, so that its risk of infection is defined when empty.
_TRACE = 1e-100
Data = TypeVar("Data")


@dataclass(frozen=True, eq=False, kw_only=True)
class Stratified(Model):
    """A copy of `base` for each group. Each entry of the contact matrix is a rate with a default."""

    each: Model
    generation: Generation | None = None
    sizes: Mapping[str, float] = field()
    contacts: np.ndarray = field()
    warnings: tuple[str, ...] = ()
    total_name = ALL

    @property
    def base(self) -> Model:
        return self.each

    @cached_property
    def strata(self) -> tuple[Stratum, ...]:
        total, pairs = sum(self.sizes.values()), zip(self.sizes.items(), suffixes(self.sizes), strict=True)
        return tuple(Stratum(group, suffix, people / total) for (group, people), suffix in pairs)

    @cached_property
    def susceptible_state(self) -> np.ndarray:
        return np.kron([each.share for each in self.strata], self.base.susceptible_state)

    def shifted(self, days: float) -> Model:
        return replace(super().shifted(days), each=self.base.shifted(days))  # type: ignore[call-arg]


@checked_keywords
def stratify(model: str | Model, sizes: Mapping[str, float], contacts: Any = None) -> Model:
    """Split a model into groups that infect each other.

    A member of group a is infected at the rate Σ_b contacts[a, b] * (the model's own risk within group b).
    So the transmission rate is per contact.

    Args:
        model: The name of a built-in model, or a `Model`.
        sizes: The people in each group, by its name.
        contacts: In row a and column b, the daily contacts that a member of a has with group b: a labelled
            table or its file, or an array in the order of `sizes`. The default is proportionate mixing.

    Returns:
        A `Model` with compartments such as `I_old`, and rates such as `contacts_old_young`.

    Example:
        >>> pinn_sir.stratify("sir", {"young": 3e6, "old": 1e6}, [[9, 1], [3, 4]]).compartments
        ('S_young', 'I_young', 'R_young', 'S_old', 'I_old', 'R_old')
    """
    base = resolve_model(model)
    if base.sizes or len(base.groups) > 1:
        raise InputError(f"The {base.name} model has groups already. Stratify the model of one group.")
    if not hasattr(sizes, "items") or not len(sizes):
        raise InputError('sizes must give the people in each group, as in {"old": 1e6}.')
    if len(sizes) > MOST_GROUPS:
        raise InputError(
            f"There are {len(sizes)} groups, and at most {MOST_GROUPS} can infect each other. Join some, "
            "or fit them as regions, with data.columns.region=HEADER data.region=together."
        )
    for group, people in sizes.items():
        require_range(f"The size of group {group}", people, 1)
    sizes = {str(group): float(people) for group, people in sizes.items()}
    shares = np.array(list(sizes.values())) / sum(sizes.values())
    matrix = np.tile(shares, (len(sizes), 1)) if contacts is None else read_contacts(contacts, list(sizes))
    return coupled(base, sizes, matrix)


def suffixes(sizes: Mapping[str, float]) -> list[str]:
    """What each group adds to a name: 05-14 gives _05_14."""
    found = [
        "_" + re.sub(r"[^\w]+", "_", group.replace("+", "plus"), flags=re.ASCII).strip("_") for group in sizes
    ]
    usable = len(set(found)) == len(found) and "_" not in found
    return found if usable else [f"_{place + 1}" for place in range(len(found))]


def coupled(
    base: Model, sizes: Mapping[str, float], contacts: np.ndarray, own: tuple[str, ...] = ()
) -> Stratified:
    """`own` names the rates of which each group has one, such as `beta_old`. The rest are shared."""
    ends, total = suffixes(sizes), sum(sizes.values())
    shares = dict(zip(ends, (people / total for people in sizes.values()), strict=True))
    entries = {
        f"contacts{a}{b}": float(contacts[i, j]) for i, a in enumerate(ends) for j, b in enumerate(ends)
    }

    def within(flow: Flow, group: str, rates_of: str, nudged: str | None = None) -> Any:
        """The formula on a group's own fractions."""
        y = {name: Formula(f"y.{name}{group}") / shares[group] for name in base.compartments}
        y |= {nudged: y[nudged] + _TRACE} if nudged else {}
        k = {name: Formula(f"k.{name}{rates_of if name in own else ''}") for name in (*base.rate_names, TIME)}
        value = flow.formula(SimpleNamespace(**y), SimpleNamespace(**k))
        return value / y[nudged] if nudged else value

    flows = []
    for a in ends:
        for flow, infects in zip(base.flows, infection_flows(base), strict=True):
            value = shares[a] * within(flow, a, a)
            if infects:
                risks = (Formula(f"k.contacts{a}{b}") * within(flow, b, a, flow.source) for b in ends)
                value = Formula(f"y.{flow.source}{a}") * reduce(add, risks)
            source, target = (name and name + a for name in (flow.source, flow.target))
            flows.append(Flow(source, target, parse(text_of(value), "y, k"), flow.reported_as))

    def each(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name + end for end in ends for name in names)

    rates = [replace(x, name=x.name + end) for x in base.rates for end in (ends if x.name in own else [""])]
    return Stratified(
        name=f"{base.name} in {len(sizes)} groups",
        compartments=each(base.compartments),
        rates=(*rates, *(Rate(name, default=value) for name, value in entries.items())),
        flows=tuple(flows),
        infected=each(base.infected),
        active=each(base.active),
        levels={name: each(parts) for name, parts in base.levels.items()},
        each=base,
        generation=base.generation,
        sizes=dict(sizes),
        contacts=contacts,
        warnings=reciprocity_warnings(contacts, sizes),
    )


def contact_names(model: Model) -> tuple[str, ...]:
    """The last rates, which are the entries of the contact matrix, row by row."""
    return model.rate_names[len(model.rates) - len(model.sizes) ** 2 :]


def beside_contacts(model: Model, rates: Mapping[str, float]) -> dict[str, float]:
    """The rates that are no entry of the contact matrix."""
    return {name: value for name, value in rates.items() if name not in contact_names(model)}


def rows_of(model: Model, compartment: str | None = None) -> np.ndarray:
    """Where each group has a compartment of the base model. The default is its first, the susceptible."""
    names = model.base.compartments
    return np.arange(names.index(compartment or names[0]), len(model.compartments), len(names))


def shared_out(model: Model, people: Mapping[str, float | None]) -> dict[str, float | None]:
    """`people`, where a total such as I is divided among the groups by size. I_old overrides its part."""
    totals = {name: x for name, x in people.items() if name in model.base.compartments}
    parts = {name + each.suffix: x and x * each.share for each in model.strata for name, x in totals.items()}
    return parts | {name: x for name, x in people.items() if name not in totals}


def matched(cases: Data, model: Model, unknown_size: float | None = None) -> tuple[Data, Model]:
    """The data and the model in the same groups, if any. A plain model mixes them in proportion."""
    if not isinstance(cases, Groups):
        model.refuse_groups(
            f"The {model.name} model needs the cases of each group. Name their column with "
            'data.columns.group=HEADER (in Python, columns={"group": ...}).'
        )
        return cases, model
    if ALL in cases:
        raise InputError(f'"{ALL}" names the sum of the groups. Leave its rows out, or rename it.')
    if not model.sizes:
        if cases.sizes is None and unknown_size is None:
            raise InputError(
                "Each group needs its size. Set data.population to a table of groups and people."
            )
        return cases, stratify(model, cases.sizes or dict.fromkeys(cases, unknown_size or 0))
    if set(model.sizes) != set(cases):
        raise InputError(
            f"The model has the groups {', '.join(model.sizes)}, but {cases.name} has {', '.join(cases)}. "
            "Give them the same names."
        )
    for name, size in (cases.sizes or {}).items():
        if size != model.sizes[name]:
            raise InputError(
                f"Group {name} has {size:,.0f} people in the data and {model.sizes[name]:,.0f} in the model. "
                "Give its size once."
            )
    sized = {name: replace(cases[name], population=size) for name, size in model.sizes.items()}
    return cast(Data, replace(cases, cases=sized)), model
