"""Keep the rows that `data.where` asks for, and offer that key where a table needs it."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.table import Table, missing_column
from pinn_sir.data.text import listing, quoted, same_names, squash, tidy
from pinn_sir.errors import InputError
from pinn_sir.options import listed


def keep_rows(tables: list[Table], where: Mapping[str, Any]) -> list[Table]:
    """A table without one of the columns is kept whole. One without any of the rows is left out."""
    for key, wanted in where.items():
        holders = [(table, header) for table in tables if (header := table.find(str(key)))]
        if not holders:
            raise missing_column("data.where", str(key), tables)
        values = [_as_text(value) for value in listed(wanted)] or [""]
        for value in values:
            if not any(_rows_with(table, header, [value]).any() for table, header in holders):
                table, header = holders[0]
                among = " among the rows kept so far" if table.unfiltered else ""
                raise InputError(
                    f"{table.place(header)} has no {quoted(value)}{among}. "
                    f"Set +data.where to what it holds{_shown_values(table, header)}."
                )
        tables = [kept for table in tables if len((kept := _keep(table, str(key), values)).cells)]
    return tables


def offer_where(table: Table, columns: list[str]) -> str:
    """The values of the columns in which rows differ, and the words that would choose among them."""
    words = []
    for header in columns:
        key = header if header.isascii() and header.isidentifier() else squash(header)
        value = next(iter(_values(table, header)), "VALUE")
        words.append(f"+data.where.{key}={shlex.quote(value)}")
    shown = " and ".join(f"{quoted(header)}{_shown_values(table, header)}" for header in columns)
    return f"The rows differ in {shown}. Keep one kind, as in {' '.join(words)}"


def _keep(table: Table, key: str, values: list[str]) -> Table:
    if not (header := table.find(key)):
        return table
    kept = _rows_with(table, header, values)
    shown = "as chosen" if headers.is_personal(header) else listing(values)
    note = f"{table.place(header)}: only the {kept.sum():,} rows where it is {shown} are read."
    return replace(
        table, cells=table.cells[kept], notes=(*table.notes, note), unfiltered=table.unfiltered or table
    )


def _rows_with(table: Table, header: str, values: list[str]) -> np.ndarray:
    codes, names = table.labels(header)
    # "Influenza" and "INFLUENZA" are one value, but "<5" and "5" are not.
    found = {name.casefold() for value in values for name in same_names(value, names)}
    return np.isin(codes, [code for code, name in enumerate(names) if name.casefold() in found])


def _as_text(value: object) -> str:
    return "" if value is None else tidy(value)


def _values(table: Table, header: str) -> list[str]:
    """A column's values, unless they may tell people apart."""
    codes, names = table.labels(header)
    sizes = np.bincount(codes, minlength=len(names))
    values = [name for name, size in zip(names, sizes, strict=True) if name and size]
    return [] if headers.is_personal(header) or len(values) > max(2, len(codes) / 3) else values


def _shown_values(table: Table, header: str) -> str:
    values = _values(table, header)
    return f" ({listing(values)})" if values else ""
