"""Read case counts from a file, a DataFrame or a named source."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from pinn_sir.data import diagnostics
from pinn_sir.data.assembly.records import date_rows
from pinn_sir.data.assembly.selection import is_all, is_total_name, region_names
from pinn_sir.data.assembly.series import assemble, open_known, open_tables, select_records
from pinn_sir.data.cases import Cases, to_day
from pinn_sir.data.parsing.layout import file_stem
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import SERIES_OF, Columns, DataSettings
from pinn_sir.data.sources import DEFAULT, SOURCES, Source, look_up_population, source_files
from pinn_sir.data.text import Remarks
from pinn_sir.errors import InputError
from pinn_sir.options import build

Readable: TypeAlias = str | os.PathLike[str] | pd.DataFrame


class OpenedSource(NamedTuple):
    """What was asked for, opened. For a named data set, `settings` have its own filled in."""

    name: str
    tables: list[Table]
    settings: DataSettings
    known: Source | None = None


def read_cases(source: Readable | Sequence[Readable] | None = None, **options: Any) -> Cases:
    """Read and repair case counts.

    `source` is a path, a DataFrame, a list of them, or a data set's name. The options are the `data.*` keys,
    such as `population=9_776_000`, `region="Seoul"` or `columns={"date": "Day"}`.
    """
    name, tables, settings, known = open_source(source, build(DataSettings, options))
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
    as_read = Cases(
        counts.table,
        population and float(population),
        selection.name or name,
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(dict.fromkeys(remarks.warnings)),
        input_hash=hashlib.sha256(counts.table.to_csv(lineterminator="\n").encode()).hexdigest(),
        report_days=counts.report_days,
        unreported=counts.unreported,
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
