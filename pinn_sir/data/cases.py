"""The validated series that every analysis starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.errors import InputError

SERIES = ("confirmed", "recovered", "deaths", "active")


@dataclass(frozen=True)
class Repair:
    """One change to the counts as read."""

    date: str
    series: str
    kind: str
    message: str


class Increments(NamedTuple):
    """Report i counts what happened after day `start[i]`, up to and including day `end[i]`."""

    start: np.ndarray
    end: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Cases:
    """Counts of people, a row for every calendar day, NaN where unknown.

    `table` is indexed by date. It holds the cumulative `confirmed`, `recovered` and `deaths`, the current
    `active`, and each as read under `confirmed_raw` and so on.
    """

    table: pd.DataFrame
    population: float | None = None
    name: str = "cases"
    repairs: tuple[Repair, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    input_hash: str = ""
    # For a series of per-report counts: the most days that a report covers. The rest of a gap is unreported.
    report_days: Mapping[str, int] = field(default_factory=dict)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table.index)

    def series(self, name: str) -> np.ndarray:
        """A value a day of one of SERIES, or of `removed`: recovered plus dead."""
        if name != "removed":
            return self.table[name].to_numpy(dtype=float, copy=True)
        recovered, deaths = self.series("recovered"), self.series("deaths")
        added = recovered + deaths if self.has("deaths") else recovered
        return np.where(np.isnan(added), self.series("confirmed") - self.series("active"), added)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.series(name)).any())

    def increments(self, name: str) -> Increments:
        """The rise of a cumulative series between its known days. Negative only where repairs are off."""
        values = self.series(name)
        known = np.flatnonzero(np.isfinite(values))
        start, end = known[:-1], known[1:]
        longest = self.report_days.get("recovered" if name == "removed" else name, len(values))
        return Increments(np.maximum(start, end - longest), end, values[end] - values[start])

    def require_population(self) -> float:
        if self.population is None:
            raise InputError(
                f"{self.name}: the population is not known. "
                "Set data.population, for example data.population=9776000 (in Python, population=9_776_000)."
            )
        return self.population

    def observations(self) -> pd.DataFrame:
        """The table behind observations.csv."""
        return self.table.rename_axis("date").reset_index()
