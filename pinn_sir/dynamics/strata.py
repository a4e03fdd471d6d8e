"""See any model group by group. One that is not stratified is a single group, with an empty name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.groups import stratify, suffixes
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError

ALL = "all"
Data = TypeVar("Data")


class Stratum(NamedTuple):
    group: str
    suffix: str
    # Of the population.
    share: float

    def own(self, named: Mapping[str, Any], base: Model) -> dict[str, Any]:
        """The entries for this group's compartments, under their names in the base model."""
        return {name: named[name + self.suffix] for name in base.compartments if name + self.suffix in named}

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        return {name + self.suffix: value for name, value in own.items()}

    def cases(self, cases: Cases | Groups) -> Cases:
        return cases.members[self.group or next(iter(cases.members))]


def strata(model: Model) -> list[Stratum]:
    if not model.sizes:
        return [Stratum("", "", 1.0)]
    total, pairs = sum(model.sizes.values()), zip(model.sizes.items(), suffixes(model.sizes), strict=True)
    return [Stratum(group, suffix, people / total) for (group, people), suffix in pairs]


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
    parts = {name + each.suffix: x and x * each.share for each in strata(model) for name, x in totals.items()}
    return parts | {name: x for name, x in people.items() if name not in totals}


def matched(cases: Data, model: Model, unknown_size: float | None = None) -> tuple[Data, Model]:
    """The data and the model in the same groups, if any. A plain model mixes them in proportion."""
    if not isinstance(cases, Groups):
        if model.sizes:
            raise InputError(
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
