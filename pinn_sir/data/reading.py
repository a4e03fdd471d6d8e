"""Read case counts from a file, a DataFrame or a named source."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pinn_sir.data import diagnostics
from pinn_sir.data.assembly.opening import open_known, open_tables
from pinn_sir.data.assembly.records import date_rows
from pinn_sir.data.assembly.selection import is_all, is_total_name, region_names
from pinn_sir.data.assembly.series import assemble, select_records
from pinn_sir.data.cases import Cases, Day, to_day
from pinn_sir.data.parsing.layout import file_stem
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import SERIES_OF, Columns, DataSettings
from pinn_sir.data.sources import DEFAULT, SOURCES, Source, look_up_population, source_files
from pinn_sir.data.text import Remarks
from pinn_sir.errors import InputError
from pinn_sir.options import build, checked_keywords

Readable: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class OpenedSource(NamedTuple):
    """What was asked for, opened. For a named data set, `settings` have its own filled in."""

    name: str
    tables: list[Table]
    settings: DataSettings
    known: Source | None = None


@checked_keywords
def read_cases(
    source: Readable | Sequence[Readable] | None = None,
    *,
    name: str | None = None,
    path: str | os.PathLike[str] | Sequence[str] | None = None,
    population: float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    region: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    day_zero: Day = "2020-01-01",
    report_days: int | None = None,
    duplicates: str = "ask",
    repair: bool = True,
    skip_repairs: str | Sequence[str] | None = None,
) -> Cases:
    """Read and repair case counts. The keywords are the `data.*` keys of docs/own-data.md.

    Args:
        source: A path, a DataFrame, a list of them, or a data set's name. `path` and `name` say the same.
        population: The number of people.
        start, end: The first and last day kept.
        region: A name, "Country/Province", "One+Other", or "all" to add them up.
        columns: The header for each role that is not recognised, as in {"new_cases": "Fälle"}.
        sheet, encoding, separator, decimal, date_format: How the file is written, if that is not detected.
        day_zero: The date of day 0, where the file has day numbers.
        report_days: The most days that one per-report count covers.
        duplicates: For rows that disagree about a day: "ask", "first", "last" or "sum".
        repair, skip_repairs: Whether to repair the counts, and the kinds of repair to leave out.

    Returns:
        The cases, with the `notes`, `warnings` and `repairs` that say how they were read.

    Example:
        >>> cases = pinn_sir.read_cases("seoul", end="2020-03-31")
        >>> table = cases.observations()
    """
    options = {key: value for key, value in locals().items() if key != "source" and value is not None}
    name, tables, settings, known = open_source(source, DataSettings(**options))
    remarks = Remarks()
    found = select_records(tables, settings, remarks)
    if known:
        # How a known file is laid out is no news.
        remarks.notes[:] = [f"Source: {known.credit}.", *filter(None, [known.remark])]
    counts = assemble(found, settings, remarks, trusted=known is not None)
    selection = found[0].selection
    population = settings.population or counts.population
    if population is None and known and known.regions_of is not None:
        population = look_up_population(known.regions_of, selection.regions, remarks)
    remarks.warnings += diagnostics.date_warnings(counts.table)
    as_read = replace(
        counts,
        population=population and float(population),
        name=selection.name or name,
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(dict.fromkeys(remarks.warnings)),
        input_hash=hashlib.sha256(counts.table.to_csv(lineterminator="\n").encode()).hexdigest(),
        skipped_repairs=settings.skipped_repairs,
    )
    cases = as_read.until(settings.end or as_read.dates[-1])
    cases = cases.between(settings.start) if settings.start else cases
    diagnostics.require_people(cases)
    found_later = (*diagnostics.recovery_warnings(cases), *diagnostics.last_report_warnings(cases))
    return replace(cases, warnings=cases.warnings + found_later)


def list_regions(source: Readable | Sequence[Readable] | None = None, **options: Any) -> list[str]:
    """The regions of a file or data set, without its total rows, for a sweep over all of them."""
    name, tables, settings, _ = open_source(source, build(DataSettings, options))
    table, timeline, levels = date_rows(tables[0], replace(settings, region="all"), Remarks())
    rows = np.flatnonzero(np.isfinite(timeline.moments))
    names = [region_names(table, rows, level) for level in levels]
    if not names:
        raise InputError(f"{name} has no column of regions. Name it with data.columns.region.")
    return [
        region
        for region in next((some for some in names if len(some) > 1), names[0])
        if not is_total_name(region)
    ]


def open_source(source: object, settings: DataSettings) -> OpenedSource:
    """A path wins over a name, and inherits nothing from it."""
    if source is None and settings.path is not None:
        source = [*map(str, settings.path)] if isinstance(settings.path, list | tuple) else str(settings.path)
    elif source is None or (isinstance(source, str) and source in SOURCES):
        return _open_named(source or settings.name or DEFAULT, settings)
    tables = open_tables(source, settings)
    from_frame = tables[0].name == "the DataFrame"
    return OpenedSource("cases" if from_frame else file_stem(tables[0]), tables, settings)


def _open_named(name: str, settings: DataSettings) -> OpenedSource:
    tables = [open_known(path) for path in source_files(name)]
    known = SOURCES[name]
    given = {role: header for role, header in asdict(settings.columns).items() if header is not None}
    replaced = {SERIES_OF.get(role, role) for role in given}
    columns = {
        role: header for role, header in known.columns.items() if SERIES_OF.get(role, role) not in replaced
    }
    whole = settings.region is None or is_all(settings.region)
    past_end = (
        known.end and settings.start and to_day(settings.start, "data.start") >= to_day(known.end, "data.end")
    )
    settings = replace(
        settings,
        columns=Columns(**columns, **given),
        region=settings.region or known.region,
        population=settings.population or (known.population if whole else None),
        end=settings.end or (None if past_end else known.end),
    )
    return OpenedSource(name, tables, settings, known)
