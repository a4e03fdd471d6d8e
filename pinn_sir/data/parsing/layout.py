"""Bring a table into the long layout: a row for each date and place, and a column for each series."""

import re

import numpy as np
import pandas as pd

from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.calendar_text import looks_like_date, looks_like_month
from pinn_sir.data.parsing.numerals import holds_numbers
from pinn_sir.data.parsing.row_filter import keep_rows
from pinn_sir.data.parsing.table import Table
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import same_names, tidy, words

_MOST_KINDS = 30


def to_long(tables: list[Table], settings: DataSettings) -> list[Table]:
    """The tables in the long layout, with only the rows that `data.where` asks for."""
    tables = [table if table.line_list else _row_for_each_day(table) for table in tables]
    tables = keep_rows(tables, settings.where)
    return [table if table.line_list else _spread_series(table, settings) for table in tables]


def _row_for_each_day(table: Table) -> Table:
    days = day_headers(table)
    return _melt(table, days, "date", "a column for each day") if days else _fill_merged_cells(table)


def regions_into_rows(table: Table, columns: list[str]) -> Table:
    return _melt(table, columns, "region", "a column for each region")


def file_stem(table: Table) -> str:
    stem = re.sub(r"(\.(\w{2,4}|parquet)){1,2}$", "", table.name)
    return f"{stem} values" if stem in table.headers else stem


def day_headers(table: Table) -> list[str]:
    dated = [header for header in table.headers if looks_like_date(header) or looks_like_month(header)]
    if len(dated) >= 3:
        # A misspelt date among the others must be reported, not dropped.
        first, last = table.headers.index(dated[0]), table.headers.index(dated[-1])
        return [header for header in table.headers[first : last + 1] if not header.startswith("column ")]
    numbered = [header for header in table.headers if re.fullmatch(r"(?i)(day|week)?\W?\d+", header)]
    dated_rows = any(headers.date_rank(header) is not None for header in table.headers)
    return numbered if len(numbered) >= 5 and not dated_rows else []


def _fill_merged_cells(table: Table) -> Table:
    """A spreadsheet that merges a region's cells names it in its first row only."""
    for header in table.headers:
        if headers.place_rank(header) is None or not tidy(table.cells[header].iloc[0]):
            continue
        codes, names = table.labels(header)
        named = np.flatnonzero(codes != names.index(""))
        if len(named) < min(len(names), len(codes) / 2):
            filled = np.array(names, dtype=object)[np.repeat(codes[named], np.diff(named, append=len(codes)))]
            note = f"{table.place(header)}: each name holds for the blank cells below it."
            table = table.changed(note, cells=table.cells.assign(**{header: filled}))
    return table


def _melt(table: Table, columns: list[str], key: str, layout: str) -> Table:
    value, count, cells = file_stem(table), len(columns), {}
    for header in table.cells.columns.difference(columns, sort=False):
        codes, labels = table.labels(header)
        cells[header] = pd.Categorical.from_codes(np.repeat(codes, count), pd.Index(labels, dtype=object))
    # A day that has two columns is a duplicate like any other.
    codes, names = pd.factorize(np.array([re.sub(r" #\d+$", "", header) for header in columns], dtype=object))
    cells[key] = pd.Categorical.from_codes(np.tile(codes, len(table.cells)), names)
    frame = pd.DataFrame(cells)
    numbers = table.cells[columns].to_numpy().ravel()
    frame[value] = pd.Series(numbers, dtype=numbers.dtype)
    frame.index = table.cells.index.repeat(count)
    return table.changed(f"{table.name} has {layout}.", cells=frame, named_after_file=value)


def _spread_series(table: Table, settings: DataSettings) -> Table:
    """Where one column names the series and another holds the value, give each series a column."""
    values = [table.named_after_file] if table.named_after_file else _value_columns(table)
    if len(values) != 1:
        return table
    named, chosen = settings.headers, [*map(table.find, settings.where)]
    for header in table.headers:
        if header == values[0] or len(set(table.sample(header))) > _MOST_KINDS:
            continue
        codes, names = table.labels(header)
        kinds = {names[code]: code for code in pd.unique(codes) if names[code]}
        series = [name for name in kinds if _names_a_series(name, named)]
        # Of the values that the user chose, none may be dropped as a column without a role.
        if header in chosen and len(series) < len(kinds):
            continue
        if series and len(kinds) <= _MOST_KINDS and headers.place_rank(header) is None:
            spread = {name: table.cells[values[0]].where(codes == code) for name, code in kinds.items()}
            cells = table.cells.drop(columns=[header, values[0]]).assign(**spread)
            note = f"{table.place(header)} says which series each row holds."
            return table.changed(note, cells=cells, named_after_file=None)
    return table


def _value_columns(table: Table) -> list[str]:
    counts = [header for header in table.headers if headers.is_bare_value(header) or headers.meaning(header)]
    return [header for header in counts if holds_numbers(table, header)]


def _names_a_series(name: str, named: list[str]) -> bool:
    found = headers.meaning(name)
    # A lone "total" or "new" is more likely a group's name.
    plain = found is not None and found.exact and (found.sense is None or len(words(name)) > 1)
    return plain or any(same_names(header, [name]) for header in named)
