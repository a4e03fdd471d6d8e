"""The validated series that every analysis starts from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.measurements import versions
from pinn_sir.data.parsing.calendar_text import in_common_era
from pinn_sir.data.repairing.repair_log import Repair
from pinn_sir.data.repairing.repairs import repair
from pinn_sir.data.text import labelled
from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError
from pinn_sir.plotting import Plottable

SERIES = ("confirmed", "recovered", "deaths", "active")
# These have columns only where the file has them.
OPTIONAL_SERIES = ("admissions", "imported")
# Nobody is counted twice within so many days.
SHORTEST_IMMUNITY = 30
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
    `active`, and each as read under `confirmed_raw` and so on. Where the file has them, it also holds
    the cumulative `admissions`, and the `imported` cases, which are no part of `confirmed`, and any
    series that `data.series` names.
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
    # For each series whose file says when its counts became known. They may begin before the table.
    triangles: Mapping[str, Triangle] = field(default_factory=dict)
    # By how much `data.immune` lowers each total as used: earlier cases who are susceptible again.
    waned: Mapping[str, float] = field(default_factory=dict)
    # For "share" and "concentration": a row for each reading, with the columns of READING_COLUMNS. `date` is
    # the last of the `days` that it covers. A non-detect has no `value`, and only it has a `limit`.
    readings: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # The step to which the file rounds each, or 0.
    readings_step: Mapping[str, float] = field(default_factory=dict)
    # Where the file has snapshots: the readings of every version, with a column `as_of`.
    reading_versions: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # The `date`, `as_of` and `value` behind `coverage`.
    coverage_versions: pd.DataFrame | None = None
    # Where the region goes by a code: its name, if the file or the table of populations has it.
    full_name: str = ""
    # What each member is called in a message: "Region" or "Group" where there are several.
    kind: ClassVar[str] = ""
    # Only groups have sizes.
    sizes: ClassVar[None] = None

    @property
    def title(self) -> str:
        """What a reader calls it, as in "New York (36)"."""
        return labelled(self.name, self.full_name)

    @property
    def members(self) -> Mapping[str, "Cases"]:
        """The cases of each population by its name, as regions and groups have them. Here there is one."""
        return {self.name: self}

    def with_each(self, change: Callable[["Cases"], "Cases"]) -> "Cases":
        """The data after a change to each of the `members`."""
        return change(self)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.table.index

    @property
    def names(self) -> tuple[str, ...]:
        """The series that have a column in the table."""
        return (*SERIES, *(name for name in self.table if name not in SERIES and not name.endswith("_raw")))

    @property
    def as_of(self) -> pd.Timestamp | None:
        """The day of the latest version of the data, if the file has report dates or snapshots."""
        days = [triangle.versions[-1] for triangle in self.triangles.values()]
        return max([*days, *(rows.as_of.max() for rows in self.reading_versions.values())], default=None)

    @property
    def coverage(self) -> np.ndarray | None:
        """For the count reported on each day: the share that reported, or its denominator over the median."""
        if self.coverage_versions is None:
            return None
        return versions.latest(self.coverage_versions).set_index("date").value.reindex(self.dates).to_numpy()

    def series(self, name: str) -> np.ndarray:
        """A value a day of a series, or of `removed`: recovered plus dead. NaN for one that is not there.

        Args:
            name: A column of observations.csv.

        Example:
            >>> totals = pinn_sir.read_cases("seoul").series("confirmed")
        """
        if name != "removed":
            if name not in self.table.columns:
                return np.full(len(self.table), np.nan)
            # This is asked thousands of times, and pandas is slow to hand out a column as a Series.
            return self.table.to_numpy()[:, self.table.columns.get_loc(name)].astype(float)
        recovered, deaths = self.series("recovered"), self.series("deaths")
        added, left = recovered + deaths, self.series("confirmed") - self.series("active")
        removed = np.where(np.isnan(added), left, added)
        return removed if self.has("deaths") else np.where(np.isnan(removed), recovered, removed)

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.series(name)).any())

    def holds(self, name: str) -> bool:
        return name in self.readings or self.has(name)

    def as_revised(self) -> "Cases":
        """With the last readings as their snapshots suggest that they will end, and no other version."""
        revised = {
            name: rows.assign(value=rows.value * versions.revisions(rows, self.reading_versions[name]))
            for name, rows in self.readings.items()
            if name in self.reading_versions
        }
        return replace(self, readings={**self.readings, **revised}, reading_versions={})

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

    def earlier(self, name: str) -> pd.Series:
        """A total on each day before the table, on the same footing as the table's: less those who waned."""
        rows = self._as_read().loc[: self.dates[0]].iloc[:-1]
        return (rows.reindex(columns=[name])[name] - self.waned.get(name, 0)).clip(lower=0)

    def until(self, end: Day) -> "Cases":
        """The days up to `end`, with the repairs redone without any later row.

        Args:
            end: An ISO date.

        Example:
            >>> earlier = pinn_sir.read_cases("seoul").until("2020-03-20")
        """
        return self._repaired(self._as_read(), to_day(end, "data.end"))

    def known_on(self, day: Day) -> "Cases":
        """The cases as they stood on `day`. Without report dates or snapshots, that is `until(day)`.

        Args:
            day: An ISO date.

        Example:
            >>> earlier = pinn_sir.read_cases("seoul").known_on("2020-03-20")
        """
        last = to_day(day, "data.as_of")
        if self.as_of is None:
            return self.until(last)
        then = self._with_readings(lambda rows: versions.known_on(rows, last))
        coverage = None if self.coverage_versions is None else versions.known_on(self.coverage_versions, last)
        known = {name: triangle.known_on(last) for name, triangle in self.triangles.items()}
        triangles = {name: triangle for name, triangle in known.items() if len(triangle.changes)}
        ends = [triangle.changes.date.max() for triangle in triangles.values()]
        ends += [rows.date.max() for rows in then.readings.values()]
        if not ends:
            firsts = [triangle.changes.report_date.min() for triangle in self.triangles.values()]
            first = min([*firsts, *(rows.as_of.min() for rows in self.reading_versions.values())])
            raise InputError(
                f"{self.name} had no counts on {last:%Y-%m-%d}: the first became known on {first:%Y-%m-%d}. "
                "Set data.as_of to that day or a later one."
            )
        totals = {name: triangle.counts().cumsum() for name, triangle in known.items()}
        rows = self._as_read().assign(**totals)
        if self.has("recovered"):
            # The active count of that day follows from its totals, not from today's.
            rows["active"] = np.nan
        # Counts without versions of their own were known on their dates.
        ends += [] if self.triangles else rows.loc[:last].dropna(how="all").index[-1:].tolist()
        return replace(then, triangles=triangles, coverage_versions=coverage)._repaired(rows, max(ends))

    def between(self, start: Day | None = None, end: Day | None = None) -> "Cases":
        """The days from `start` to `end`, both included, with the repairs as they are."""
        first = None if start is None else to_day(start, "data.start")
        last = None if end is None else to_day(end, "data.end")
        table = self.table.loc[first:last]
        self._require_days(table, first, last)
        return self._cut_to(table, self._as_read())

    def require_population(self, *, reinfection: bool = False) -> float:
        """The population. It must hold every case, unless the model lets people be infected again."""
        if self.population is None:
            raise InputError(
                f"{self.name}: the population is not known. "
                "Set data.population, for example data.population=9776000 (in Python, population=9_776_000)."
            )
        most = self.most_people(reinfection=reinfection)
        if most > self.population:
            again = "" if reinfection else " If they include reinfections, use model=sirs."
            raise InputError(
                f"{self.name}: the population, {self.population:,.0f}, is below the {most:,.0f} cases "
                f"counted. Set data.population to the number of people, not of thousands or millions.{again}"
            )
        return self.population

    def most_people(self, *, reinfection: bool) -> float:
        """The largest count of different people. With reinfection, cases differ only within a month."""
        counts = {name: self.series(name) for name in (*SERIES, "admissions")}
        for name in {"confirmed", "recovered", "admissions"} & set(counts) if reinfection else ():
            days = np.flatnonzero(np.isfinite(counts[name]))
            month_before = days[np.searchsorted(days, days - SHORTEST_IMMUNITY)]
            counts[name] = counts[name][days] - counts[name][month_before]
        return float(np.fmax.reduce(np.concatenate(list(counts.values())), initial=0))

    def observations(self) -> pd.DataFrame:
        """The table behind observations.csv.

        Example:
            >>> table = pinn_sir.read_cases("seoul").observations()
        """
        measured = {name: rows.value.groupby(rows.date).median() for name, rows in self.readings.items()}
        if "concentration" in measured:
            measured["non_detects"] = self.readings["concentration"].groupby("date").limit.count()
        if self.coverage is not None:
            measured["coverage"] = self.coverage
        return self.table.assign(**measured).rename_axis("date").reset_index()

    def _with_readings(self, keep: Callable[[pd.DataFrame], pd.DataFrame]) -> "Cases":
        """With those rows of each kind of reading, in all its versions, that `keep` returns."""
        readings, every = {}, {}
        for name, rows in self.readings.items():
            kept = keep(self.reading_versions.get(name, rows))
            if len(kept) and name in self.reading_versions:
                every[name] = kept
                readings[name] = rows if kept is self.reading_versions[name] else versions.latest(kept)
            elif len(kept):
                readings[name] = kept.reset_index(drop=True)
        return replace(self, readings=readings, reading_versions=every)

    def _repaired(self, rows: pd.DataFrame, last: pd.Timestamp) -> "Cases":
        self._require_days(rows.loc[self.dates[0] : last], None, last)
        # Wastewater may show the virus before the first case.
        skipped = self.skipped_repairs + (("leading_zeros",) if self.readings else ())
        table, repairs = repair(rows.loc[:last], skipped, unfinished=bool(self.triangles))
        lowered = {name: (table[name] - count).clip(lower=0) for name, count in self.waned.items()}
        return replace(self, repairs=repairs)._cut_to(table.assign(**lowered).loc[self.dates[0] :], rows)

    def _cut_to(self, table: pd.DataFrame, rows: pd.DataFrame) -> "Cases":
        first, last = table.index[0], table.index[-1]
        return replace(
            self._with_readings(lambda readings: versions.within(readings, first, last)),
            table=table,
            # A later repair may have changed these days, but an earlier one matters only if it still holds.
            repairs=tuple(each for each in self.repairs if max(each.date, each.through) >= str(first.date())),
            earlier_rows=rows[rows.index < first],
            triangles={name: triangle.until(last) for name, triangle in self.triangles.items()},
        )

    def _as_read(self) -> pd.DataFrame:
        columns = {name: f"{name}_raw" if f"{name}_raw" in self.table else name for name in self.names}
        rows = pd.DataFrame({name: self.series(column) for name, column in columns.items()}, self.dates)
        if self.earlier_rows is None or self.earlier_rows.empty:
            return rows
        return pd.concat([self.earlier_rows, rows]).asfreq("D")

    def _require_days(
        self, rows: pd.DataFrame, first: pd.Timestamp | None, last: pd.Timestamp | None
    ) -> None:
        measured = (len(versions.within(each, *rows.index[[0, -1]])) for each in self.readings.values())
        if pd.notna(rows.to_numpy()).any() or (len(rows) and any(measured)):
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
    return pd.to_datetime(in_common_era(text), format="ISO8601") if len(text) >= len("2020-3-1") else pd.NaT
