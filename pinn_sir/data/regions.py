"""The cases of every region of a file, for the analyses that take them together."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import pandas as pd

from pinn_sir.data.cases import Cases, Day, to_day
from pinn_sir.errors import InputError
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Mapping[str, Cases], Plottable):
    """Each region's `Cases` by its name, in the file's order. Each has dates and a population of its own.

    `failures` has the message for each region that could not be read. `notes` and `warnings` are about the
    file as a whole, and each region has its own as well.
    """

    cases: Mapping[str, Cases]
    name: str = "regions"
    failures: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Where regions go by codes: the name of each, if the file or the table of populations has them.
    names: Mapping[str, str] = field(default_factory=dict)
    # Where there are shares or concentrations: the rows that stand for a sum of regions. They are no members.
    total: Mapping[str, Cases] = field(default_factory=dict)
    kind: ClassVar[str] = "Region"

    def __post_init__(self) -> None:
        if not self.cases:
            first = "".join(f" {name}: {message}" for name, message in list(self.failures.items())[:1])
            raise InputError(f"No region of {self.name} could be read.{first}")

    @property
    def title(self) -> str:
        return self.name

    @property
    def members(self) -> Mapping[str, Cases]:
        return self.cases

    @property
    def sizes(self) -> dict[str, float] | None:
        """Only groups have sizes."""
        return None

    def __getitem__(self, region: str) -> Cases:
        return self.cases[region]

    def __iter__(self) -> Iterator[str]:
        return iter(self.cases)

    def __len__(self) -> int:
        return len(self.cases)

    def __repr__(self) -> str:
        return f"{self.kind}s({self.name!r}, {list(self)}, failures={list(self.failures)})"

    def with_each(self, change: Callable[[Cases], Cases]) -> "Regions":
        """The data after a change to each of the `members`."""
        return replace(self, cases={name: change(cases) for name, cases in self.items()})

    def observations(self) -> pd.DataFrame:
        """The table behind observations.csv, with a column `region` or `group`."""
        tables = {name: cases.observations() for name, cases in self.items()}
        return pd.concat(tables, names=[self.kind.lower()]).reset_index(0).reset_index(drop=True)

    def known_on(self, day: Day) -> "Regions":
        """Every region as it stood on `day`. One that had no counts yet is among the failures."""
        last = to_day(day, "data.as_of")
        known, failures = for_each(self.cases, lambda name: self.cases[name].known_on(last))
        total, _ = for_each(self.total, lambda name: self.total[name].known_on(last))
        return replace(self, cases=known, failures={**self.failures, **failures}, total=total)


def for_each(names: Iterable[str], read: Callable[[str], Cases]) -> tuple[dict[str, Cases], dict[str, str]]:
    """The cases of the regions that can be read, and the message for each of the others."""
    cases, failures = {}, {}
    for name in names:
        try:
            cases[name] = read(name)
        except InputError as error:
            failures[name] = str(error)
    return cases, failures


def require_cases(data: object, needed_by: str, example: str) -> None:
    """Refuse anything that `read_cases` has not returned."""
    if not isinstance(data, Cases | Regions):
        raise InputError(f"{needed_by} needs what pinn_sir.read_cases returns: {example}.")


class Groups(Regions):
    """The groups of one population, such as ages, which infect each other."""

    kind = "Group"

    def __post_init__(self) -> None:
        if self.failures:
            name, message = next(iter(self.failures.items()))
            raise InputError(f"Group {name} could not be read, and it infects the others. {message}")

    @property
    def sizes(self) -> dict[str, float] | None:
        sizes = {name: cases.population for name, cases in self.items() if cases.population}
        return sizes if len(sizes) == len(self) else None
