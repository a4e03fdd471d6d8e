"""Read case counts from a file, a DataFrame or a named source."""

import hashlib
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import pandas as pd

from pinn_sir.data import diagnostics
from pinn_sir.data.assembly.count_checks import no_counts
from pinn_sir.data.assembly.dated_table import DatedTable, date_rows
from pinn_sir.data.assembly.opening import OpenedSource, holds_arrays, open_source
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.roles import find_roles
from pinn_sir.data.assembly.selection import is_total_name, names_of_codes, region_names, rows_by_region
from pinn_sir.data.assembly.series import assemble, select_records, units_to_add
from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.immunity import start_with_immunity
from pinn_sir.data.parsing.periods import are_firsts
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.populations import Populations
from pinn_sir.data.regions import Groups, Regions, for_each
from pinn_sir.data.settings import READINGS, DataSettings
from pinn_sir.data.sources import look_up_population
from pinn_sir.data.text import Remarks, listing
from pinn_sir.errors import InputError
from pinn_sir.options import build, checked_keywords

Readable: TypeAlias = str | os.PathLike[str] | pd.DataFrame | np.ndarray | Mapping[str, Any]


@overload
def read_cases(
    source: Readable | Sequence[Readable] | None = None, *, region: Literal["together"], **options: Any
) -> Regions: ...
@overload
def read_cases(source: Readable | Sequence[Readable] | None = None, **options: Any) -> Cases: ...
@checked_keywords  # type: ignore[misc]  # The overloads pass over the other keywords.
def read_cases(
    source: Readable | Sequence[Readable] | None = None,
    *,
    name: str | None = None,
    path: str | os.PathLike[str] | Sequence[str] | None = None,
    population: float | Readable | Mapping[str, float] | None = None,
    start: Day | None = None,
    end: Day | None = None,
    as_of: Day | None = None,
    immune: float = 1.0,
    region: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str | None] | None = None,
    series: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    day_zero: Day = "2020-01-01",
    dated_by: str | None = None,
    report_days: int | None = None,
    absent: str | None = None,
    line_list: bool | None = None,
    per: float | None = None,
    duplicates: str = "ask",
    repair: bool = True,
    skip_repairs: str | Sequence[str] | None = None,
) -> Cases | Regions:
    """Read and repair case counts. The keywords are the `data.*` keys of docs/own-data.md.

    Args:
        source: A path, a DataFrame, a list of them, or a data set's name. `path` and `name` say the same.
            Or, without dates, an array of new cases a day, or a dict of arrays with the days as `t`.
        population: The number of people, or a table of regions and their populations.
        start, end: The first and last day kept.
        as_of: Use only what was known by this day, where the file has report dates or snapshots.
        immune: The share of those who recovered before `start` that is still immune.
        region: A name, "Country/Province", "One+Other", "all" to add them up, or "together" for each apart.
        where: The rows to keep, as in {"pathogen": "RSV", "age": ["0-4", "5-14"]}.
        columns: The header for each role that is not recognised, as in {"new_cases": "Fälle"}.
        series: The header for each series of a model's own, as in {"beds": "Beds", "new_doses": "Doses"}.
        sheet, encoding, separator, decimal, date_format: How the file is written, if that is not detected.
        day_zero: The date of day 0, where the file has day numbers.
        dated_by: "start" or "end": the day of its week or month that a row is dated by.
        report_days: The most days that one per-report count covers.
        absent: "zero" or "unknown": what a missing row means.
        line_list: Whether each row is one case, if that is not detected.
        per: The base of a file of rates, such as 100_000.
        duplicates: For rows that disagree about a day: "ask", "first", "last" or "sum".
        repair, skip_repairs: Whether to repair the counts, and the kinds of repair to leave out.

    Returns:
        The cases, with the `notes`, `warnings` and `repairs` that say how they were read.
        With region="together", a mapping from each region to its cases, whose `failures` name the rest.

    Example:
        >>> cases = pinn_sir.read_cases("seoul", end="2020-03-31")
        >>> table = cases.observations()
    """
    options = {key: value for key, value in locals().items() if key != "source" and value is not None}
    return read_data(DataSettings(**options), source)


def read_data(settings: DataSettings, source: object = None) -> Cases | Regions:
    """One population, or the regions or groups that the settings ask for."""
    return read_regions(settings, source) if settings.together else read_region(settings, source)


def as_cases(data: Any, population: float | None = None) -> Any:
    """Arrays without dates as `Cases`, and anything else as it is. Compartments may be shares of one."""
    if not holds_arrays(data) or isinstance(data, Regions):
        return data
    per = None
    if isinstance(data, Mapping) and {"S", "I", "R"} <= set(data):
        everyone = sum(np.asarray(data[name], float).ravel()[0] for name in "SEIRD" if name in data)
        per = 1 if abs(everyone - 1) < 0.05 else None
        population = population or (None if per else everyone)
    return read_cases(data, population=population, per=per)


def read_region(settings: DataSettings, source: object = None) -> Cases:
    """The cases of one region, or of several added up."""
    if "group" in settings.columns.named():
        raise InputError(
            "This command takes no groups. Leave data.columns.group out, and choose one group with "
            "+data.where.HEADER=VALUE, or add them up."
        )
    if settings.together:
        raise InputError(
            "This command takes one region at a time, so data.region cannot be together. "
            "Choose a region, add them up with data.region=all, or run each with data.region=each."
        )
    opened, remarks = open_source(source, settings), Remarks()
    tables = [date_rows(table, opened.settings, remarks) for table in opened.tables]
    found = _with_roles(opened, tables, opened.settings, remarks)
    if _counts_calendar_months(found):
        return read_region(replace(settings, dated_by="start"), source)
    population = _given_population(opened.settings)
    cases = _finish(opened, found, population)
    # Finding every region's rows takes time in a large file, so its own must first show a longer name.
    own = {cases.name: found[0].selection.rows}
    if len(found[0].selection.regions) != 1 or not _full_names(found[0].table, own, population):
        return cases
    regions = rows_by_region(tables[0].table, tables[0].rows, tables[0].levels, Remarks())
    return replace(cases, full_name=_full_names(tables[0].table, regions, population).get(cases.name, ""))


def read_regions(settings: DataSettings, source: object = None) -> Regions:
    """Every region's cases. The columns' roles are settled once, on the largest, where they are clearest."""
    if "group" in settings.columns.named():
        return _read_groups(settings, source)
    opened, remarks = open_source(source, settings), Remarks()
    whole = replace(opened.settings, region="all")
    tables = [date_rows(table, whole, remarks) for table in opened.tables]
    by_region = [rows_by_region(each.table, each.rows, each.levels, remarks) for each in tables]
    if not by_region[0]:
        raise InputError(f"{opened.name} has no column of regions. Name it with data.columns.region.")
    everyone = _with_roles(opened, tables, whole, remarks)
    roles = {records.table: records.choices for records in everyone}
    if not any(roles.values()):
        raise no_counts(everyone)
    if _counts_calendar_months(everyone):
        return read_regions(replace(settings, dated_by="start"), source)
    sums = _sums_among(everyone[0], by_region[0])
    population = _given_population(whole)
    if isinstance(population, float):
        remarks.warnings.append(
            f"Every region is given a population of {population:,.0f}. For each its own, set data.population "
            "to a table of regions and populations."
        )
    regions = [name for name in by_region[0] if name not in sums]
    # A total's share is no sum of the regions' shares, so it is read as well.
    measured = any(choice.role in READINGS for choices in roles.values() for choice in choices)
    every = region_names(tables[0].table, tables[0].rows, tables[0].levels[0])
    totals = [name for name in every if measured and (name in sums or is_total_name(name))]

    def read(name: str) -> Cases:
        own = [dated._replace(rows=by_region[n].get(name, dated.rows)) for n, dated in enumerate(tables)]
        found = select_records(own, replace(whole, region=name), Remarks())
        for records in found:
            records.choices = roles[records.table]
        return _finish(opened, found, population)

    (cases, failures), (total, _) = for_each(regions, read), for_each(totals, read)
    notes, warnings = (tuple(dict.fromkeys(lines)) for lines in (remarks.notes, remarks.warnings))
    names = _full_names(tables[0].table, by_region[0], population)
    return Regions(cases, opened.name, failures, notes, warnings, names, total)


def _full_names(table: Table, regions: Mapping[str, np.ndarray], population: object) -> dict[str, str]:
    """The names of regions that go by codes, from the cases' table or else from that of the populations."""
    found = names_of_codes(table, regions)
    if found or not isinstance(population, Populations):
        return found
    return names_of_codes(population.table, {code: np.flatnonzero(population.rows(code)) for code in regions})


def _read_groups(settings: DataSettings, source: object) -> Groups:
    if settings.region is not None or settings.columns.region is not None:
        raise InputError(
            "data.columns.group takes the groups of one place. In the place of data.region, choose it with "
            "+data.where.HEADER=VALUE."
        )
    columns = replace(settings.columns, region=settings.columns.group, group=None)
    found = read_regions(replace(settings, columns=columns, region="together"), source)
    if isinstance(settings.population, Real) and len(found) > 1:
        raise InputError(
            "Each group needs its own size. Set data.population to a table of groups and people."
        )
    return Groups(**vars(found))


def list_regions(source: Readable | Sequence[Readable] | None = None, **options: Any) -> list[str]:
    """The regions of a file or data set, without its total rows, for a sweep over all of them."""
    name, tables, settings, _ = open_source(source, build(DataSettings, options))
    dated = date_rows(tables[0], replace(settings, region="all"), Remarks())
    if not dated.levels:
        raise InputError(f"{name} has no column of regions. Name it with data.columns.region.")
    return list(rows_by_region(dated.table, dated.rows, dated.levels, Remarks()))


def _sums_among(records: Records, regions: Collection[str]) -> list[str]:
    """The regions, such as a country among its states, that are sums of the others."""
    remarks, aggregator = records.remarks, records.aggregator
    told = len(remarks.notes)
    try:
        parts = units_to_add(records, set())[1]
    except InputError:
        if aggregator.kinds:
            raise
        return []
    finally:
        del remarks.notes[told:]
    if set(aggregator.overlapping) & set(regions):
        cure = aggregator.cure or "Keep one level of them, with +data.where.HEADER=[A,B,...]."
        raise InputError(
            f"{records.table.name}: some of its regions lie within others, since they add up to far "
            f"more than the total. {cure}"
        )
    kept = {name for unit in parts for name in records.selection.units[unit]}
    if sums := [name for name in regions if name not in kept]:
        verb = "is the sum of the regions, not one of them" if len(sums) == 1 else "are sums of other regions"
        remarks.notes.append(f"{records.table.name}: {listing(sums)} {verb}. {aggregator.cure}".strip())
    return sums


def _counts_calendar_months(found: list[Records]) -> bool:
    """A total on the first of a month is that day's, but a count on each first is that month's."""
    firsts = all(len(records.calendar) > 2 and are_firsts(records.calendar) for records in found)
    choices = [choice for records in found for choice in records.choices]
    per_report = all(each.per_report or each.role in ("share", "denominator", "coverage") for each in choices)
    return firsts and per_report and found[0].settings.dated_by is None


def _with_roles(
    opened: OpenedSource, tables: list[DatedTable], settings: DataSettings, remarks: Remarks
) -> list[Records]:
    found = select_records(tables, settings, remarks)
    if opened.known:
        # How a known file is laid out is no news.
        remarks.notes[:] = [f"Source: {opened.known.credit}.", *filter(None, [opened.known.remark])]
    for records in found:
        records.choices = find_roles(records, trusted=opened.known is not None)
    return found


def _given_population(settings: DataSettings) -> float | Populations | None:
    if isinstance(settings.population, Real):
        return float(settings.population)
    return None if settings.population is None else Populations(settings.population)


def _finish(opened: OpenedSource, found: list[Records], population: float | Populations | None) -> Cases:
    """Add the chosen rows up, cut them to the days asked for, repair them and check them."""
    settings, remarks, selection = found[0].settings, found[0].remarks, found[0].selection
    counts = assemble(found, population)
    people = counts.population
    if people is None and opened.known and opened.known.regions_of is not None:
        people = look_up_population(opened.known.regions_of, selection.regions, remarks)
    remarks.warnings += diagnostics.date_warnings(_dates_with_data(counts))
    if settings.as_of and counts.as_of is None:
        remarks.warnings.append(
            "There are no report dates or snapshots, so data.as_of only ends the series. "
            "Its counts still hold what was reported later."
        )
    # What is dated by when it happened has no backlogs.
    by_event = ("backlog",) if any(records.rows_add_up for records in found) else ()
    as_read = replace(
        counts,
        population=people,
        name=selection.name or opened.name,
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(dict.fromkeys(remarks.warnings)),
        input_hash=_hash(counts),
        skipped_repairs=tuple(dict.fromkeys(settings.skipped_repairs + by_event)),
    )
    cases = as_read.until(settings.end or as_read.dates[-1])
    cases = cases.known_on(settings.as_of) if settings.as_of else cases
    if settings.start:
        cases = start_with_immunity(cases, cases.between(settings.start), settings.immune)
    elif settings.immune < 1:
        raise InputError("data.immune is about the cases before data.start. Set data.start, or leave it out.")
    diagnostics.require_people(cases)
    found_later = (*diagnostics.recovery_warnings(cases), *diagnostics.last_report_warnings(cases))
    return replace(cases, warnings=cases.warnings + found_later)


def _dates_with_data(counts: Cases) -> pd.DatetimeIndex:
    filled = pd.notna(counts.table.to_numpy()).any(axis=1)
    for rows in counts.readings.values():
        filled |= counts.dates.isin(rows.date)
    return counts.dates[filled if counts.coverage is None else filled | np.isfinite(counts.coverage)]


def _hash(counts: Cases) -> str:
    digest = hashlib.sha256(counts.table.to_csv(lineterminator="\n").encode())
    for triangle in counts.triangles.values():
        digest.update(b"".join(triangle.changes[name].to_numpy().tobytes() for name in triangle.changes))
    for rows in (*{**counts.readings, **counts.reading_versions}.values(), counts.coverage_versions):
        digest.update(b"" if rows is None else pd.util.hash_pandas_object(rows).to_numpy().tobytes())
    return digest.hexdigest()
