"""The validated series that every analysis starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.repairing.repair_log import Repair
from pinn_sir.data.repairing.repairs import repair
from pinn_sir.errors import InputError
from pinn_sir.plotting import Plottable

SERIES = ("confirmed", "recovered", "deaths", "active")
Day = str | date | np.datetime64


class Increments(NamedTuple):
    """Report i counts what happened after day `start[i]`, up to and including day `end[i]`."""

    start: np.ndarray
    end: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class Cases(Plottable):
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
    # Where the reports' rhythm changes, so that `report_days` cannot tell: the ISO dates that none covers.
    unreported: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # What `until` needs to redo the repairs: the kinds switched off, and the rows read before the first date.
    skipped_repairs: tuple[str, ...] = ()
    earlier_rows: pd.DataFrame | None = None

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table.index)

    def series(self, name: str) -> np.ndarray:
        """A value a day of one of SERIES, or of `removed`: recovered plus dead."""
        if name != "removed":
            return self.table[name].to_numpy(dtype=float, copy=True)
        recovered, deaths = self.series("recovered"), self.series("deaths")
        added, left = recovered + deaths, self.series("confirmed") - self.series("active")
        removed = np.where(np.isnan(added), left, added)
        return removed if self.has("deaths") else np.where(np.isnan(removed), recovered, removed)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.series(name)).any())

    def increments(self, name: str) -> Increments:
        """The rise of a cumulative series between its known days. Negative only where repairs are off."""
        values = self.series(name)
        known = np.flatnonzero(np.isfinite(values))
        start, end = known[:-1], known[1:]
        reported = "recovered" if name == "removed" else name
        covered = np.maximum(start, end - self.report_days.get(reported, len(values)))
        if self.unreported.get(reported):
            missed = self.dates.isin(pd.to_datetime(list(self.unreported[reported])))
            last_missed = np.maximum.accumulate(np.where(missed, np.arange(len(values)), 0))
            covered = np.maximum(covered, last_missed[end - 1])
        return Increments(covered, end, values[end] - values[start])

    def until(self, end: Day) -> "Cases":
        """The cases as they would have been read on `end`: the repairs are redone without any later row."""
        last = to_day(end, "data.end")
        rows = self._as_read()
        self._require_days(rows.loc[self.dates[0] : last], None, last)
        rows = rows.loc[:last]
        table, repairs = repair(rows, self.skipped_repairs)
        redone = replace(self, table=table, repairs=repairs, earlier_rows=rows[rows.index < table.index[0]])
        return redone.between(self.dates[0], None)

    def between(self, start: Day | None = None, end: Day | None = None) -> "Cases":
        """The days from `start` to `end`, both included, with the repairs as they are."""
        first = None if start is None else to_day(start, "data.start")
        last = None if end is None else to_day(end, "data.end")
        table = self.table.loc[first:last]
        self._require_days(table, first, last)
        # A later repair may have changed these days, but an earlier one matters only if it still holds.
        since = f"{table.index[0]:%Y-%m-%d}"
        repairs = tuple(item for item in self.repairs if max(item.date, item.through) >= since)
        rows = self._as_read()
        return replace(self, table=table, repairs=repairs, earlier_rows=rows[rows.index < table.index[0]])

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

    def _as_read(self) -> pd.DataFrame:
        rows = pd.DataFrame({name: self.table.get(f"{name}_raw", self.table[name]) for name in SERIES})
        if self.earlier_rows is None or self.earlier_rows.empty:
            return rows
        return pd.concat([self.earlier_rows, rows]).asfreq("D")

    def _require_days(
        self, rows: pd.DataFrame, first: pd.Timestamp | None, last: pd.Timestamp | None
    ) -> None:
        if rows.notna().to_numpy().any():
            return
        asked = " ".join(f"{word} {day:%Y-%m-%d}" for word, day in (("from", first), ("up to", last)) if day)
        raise InputError(
            f"{self.name} has no counts {asked}: it runs from {self.dates[0]:%Y-%m-%d} to "
            f"{self.dates[-1]:%Y-%m-%d}. Choose data.start and data.end within those days, in that order."
        )


def to_day(value: Day, key: str) -> pd.Timestamp:
    """The date that a setting names. Text must put the year first, so that it cannot be misread."""
    try:
        day = pd.Timestamp(value) if isinstance(value, date | np.datetime64) else _from_iso(str(value))
    except ValueError:
        day = pd.NaT
    if pd.isna(day):
        raise InputError(f"{key} is {value}, which is not a date. Write it year first, as in 2020-03-31.")
    return day.tz_localize(None).normalize()


def _from_iso(text: str) -> pd.Timestamp:
    return pd.to_datetime(text, format="ISO8601") if len(text) >= len("2020-3-1") else pd.NaT
