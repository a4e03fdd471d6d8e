"""From a path, a DataFrame, a list of them or a data set's name to long tables."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.line_list import as_line_list
from pinn_sir.data.assembly.selection import is_all
from pinn_sir.data.assembly.timeline import spelled_dates
from pinn_sir.data.cases import to_day
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.files import find_files, open_file, open_frame
from pinn_sir.data.parsing.layout import day_headers, file_stem, to_long
from pinn_sir.data.parsing.row_filter import keep_rows
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import SERIES_OF, Columns, DataSettings
from pinn_sir.data.sources import DEFAULT, SOURCES, Source, source_files
from pinn_sir.data.text import listing, plural, quoted, tidy
from pinn_sir.errors import InputError


class OpenedSource(NamedTuple):
    """What was asked for, opened. For a named data set, `settings` have its own filled in."""

    name: str
    tables: list[Table]
    settings: DataSettings
    known: Source | None = None


def open_source(source: object, settings: DataSettings) -> OpenedSource:
    """A path wins over a name, and inherits nothing from it."""
    if source is None and settings.path is not None:
        source = [*map(str, settings.path)] if isinstance(settings.path, list | tuple) else str(settings.path)
    elif source is None or (isinstance(source, str) and source in SOURCES):
        return _open_named(source or settings.name or DEFAULT, settings)
    tables = _open_tables(source, settings)
    from_frame = tables[0].name == "the DataFrame"
    return OpenedSource("cases" if from_frame else file_stem(tables[0]), tables, settings)


def _open_named(name: str, settings: DataSettings) -> OpenedSource:
    tables = keep_rows([open_known(path) for path in source_files(name)], settings.where)
    known = SOURCES[name]
    given = {role: header for role, header in asdict(settings.columns).items() if header is not None}
    replaced = {SERIES_OF.get(role, role) for role in given}
    columns = {key: name for key, name in known.columns.items() if SERIES_OF.get(key, key) not in replaced}
    whole = settings.region is None or is_all(settings.region)
    start = known.end and settings.start and to_day(settings.start, "data.start")
    past_end = start and start >= pd.Timestamp(known.end)
    settings = replace(
        settings,
        columns=Columns(**columns, **given),
        region=settings.region or known.region,
        population=known.population if whole and settings.population is None else settings.population,
        end=settings.end or (None if past_end else known.end),
    )
    return OpenedSource(name, tables, settings, known)


def _open_tables(source: Any, settings: DataSettings) -> list[Table]:
    """The long tables in a path, a DataFrame or a list of them."""
    tables, source = [], _as_frame(source) if holds_arrays(source) else source
    for item in source if isinstance(source, list | tuple) else [source]:
        if isinstance(item, pd.DataFrame | pd.Series):
            tables.append(open_frame(item))
        elif isinstance(item, str | os.PathLike):
            tables += [open_file(path, settings) for path in _require_files(os.fspath(item))]
        else:
            raise InputError(
                f"Cannot read a {type(item).__name__}. Give a path, a DataFrame, arrays or a data set's name."
            )
    if not tables:
        raise InputError("The list of files is empty. Give data.path at least one file.")
    tables = [as_line_list(table, settings) for table in _with_look_ups(tables)]
    return _join_continuations(to_long(tables, settings), settings)


def holds_arrays(source: object) -> bool:
    """Whether it is an array or list of numbers, a pair of days and counts, or a dict of arrays."""
    if isinstance(source, list | tuple):
        return len(source) > 0 and not isinstance(source[0], str | os.PathLike | pd.DataFrame | pd.Series)
    if isinstance(source, pd.Series):
        return source.index.dtype.kind in "iu" and source.index.name is None
    array = hasattr(source, "__array__") and not isinstance(source, pd.DataFrame)
    return array or isinstance(source, Mapping)


def _as_frame(source: Any) -> pd.DataFrame:
    """A lone array holds new cases, as in EpiEstim. Without `t` or dates, the rows are days 0, 1, 2..."""
    if not isinstance(source, Mapping):
        paired = isinstance(source, list | tuple) and len(source) == 2 and np.ndim(source[0]) > 0
        name = getattr(source, "name", None) or "new_cases"
        source = {"t": source[0], name: source[1]} if paired else {name: source}
    try:
        frame = pd.DataFrame({name: np.squeeze(np.asarray(values)) for name, values in source.items()})
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The arrays cannot be read as columns ({error}). Give one array of new cases a day, or a dict "
            'of equally long arrays, as in {"t": days, "S": susceptible, "I": infectious, "R": removed}.'
        ) from error
    return frame if _names_dates(frame) else frame.assign(t=range(len(frame)))


def _names_dates(cells: pd.DataFrame) -> bool:
    return any(headers.names_a_date(str(header)) for header in cells)


def _with_look_ups(tables: list[Table]) -> list[Table]:
    """A table without dates, such as a list of sites, lends its columns to those that share its key."""
    if len(tables) == 1:
        return tables
    dated = [each for each in tables if spelled_dates(each) or day_headers(each) or _names_dates(each.cells)]
    shared = {header for table in dated for header in table.headers}
    for side in [table for table in tables if table not in dated]:
        keys = [header for header in side.headers if header in shared and side.cells[header].is_unique]
        if not keys:
            return tables
        dated = [_joined(table, side, keys[0]) if keys[0] in table.headers else table for table in dated]
    return dated


def _joined(table: Table, side: Table, key: str) -> Table:
    added = [header for header in side.headers if header not in table.headers]
    codes, names = table.labels(key)
    rows = side.cells[added].set_axis([*map(tidy, side.cells[key])]).reindex(names)
    lacking = [name for name in names if name and name not in side.labels(key)[1]]
    note = f"{side.name} gives {listing(added)} for each {quoted(key)} of {table.name}"
    note += f", but has no row for {listing(lacking, 4)}." if lacking else "."
    cells = table.cells.assign(**{header: rows[header].to_numpy()[codes] for header in added})
    return table.changed(note, cells=cells)


def _require_files(path: str) -> list[Path]:
    if files := find_files(path):
        return files
    if "://" in path:
        raise InputError(f"{path} is an address, not a file. Download it first, and give its path.")
    sets = f" The named data sets are {', '.join(SOURCES)}." if path.isidentifier() else ""
    raise InputError(f"No such file or table: {path} was not found from {Path.cwd()}. Check data.path.{sets}")


def open_known(path: Path) -> Table:
    """A named data set's file. Sweeps and backtests read these again and again."""
    status = path.stat()
    return _open_unchanged(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=6)
def _open_unchanged(path: Path, changed: int, size: int) -> Table:
    return to_long([open_file(path, DataSettings())], DataSettings())[0]


def _join_continuations(tables: list[Table], settings: DataSettings) -> list[Table]:
    """Files with the same columns, one of them for regions or versions, are parts of one table."""
    first = tables[0]
    alike = all(table.headers == first.headers for table in tables)
    subjects = {(found := headers.meaning(table.name, file_name=True)) and found.subject for table in tables}
    if len(tables) == 1 or not alike or len(subjects) > 1:
        return tables
    versions = settings.columns.as_of or settings.columns.report_date
    stacked = any(headers.is_as_of(name) or headers.place_rank(name) is not None for name in first.headers)
    if not (versions or stacked or first.line_list):
        return tables
    cells = pd.concat([table.cells for table in tables])
    return [replace(first, name=f"{first.name} and {plural(len(tables) - 1, 'other file')}", cells=cells)]
