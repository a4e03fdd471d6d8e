"""See any model group by group. One that is not stratified is a single group, with an empty name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.groups import ALL as ALL
from pinn_sir.dynamics.groups import stratify
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError

Data = TypeVar("Data")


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
