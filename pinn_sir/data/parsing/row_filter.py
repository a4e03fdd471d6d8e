"""Keep the rows that `data.where` asks for, and offer that key where a table needs it."""

import re
import shlex
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.table import Table, missing_column
from pinn_sir.data.text import listing, quoted, squash, tidy, words
from pinn_sir.errors import InputError
from pinn_sir.options import listed


def keep_rows(tables: list[Table], where: Mapping[str, Any]) -> list[Table]:
    """A table without one of the columns is kept whole. One without any of the rows is left out."""
    for key, wanted in where.items():
        holders = [(table, header) for table in tables if (header := table.find(key))]
        if not holders:
            raise missing_column("data.where", str(key), tables)
        values = [tidy(value) for value in listed(wanted)] or [""]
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


def offer_where(table: Table, columns: Collection[str]) -> str:
    """The values of the columns in which rows differ, and the keys that would choose among them."""
    keys = []
    for header in columns:
        key = header if header.isascii() and header.isidentifier() else squash(header)
        value = next(iter(_values(table, header)), "VALUE")
        keys.append(f"+data.where.{key}={shlex.quote(value)}")
    shown = " and ".join(f"{quoted(header)}{_shown_values(table, header)}" for header in columns)
    return f"The rows differ in {shown}. Keep one kind, as in {' '.join(keys)}"


def _keep(table: Table, key: str, values: list[str]) -> Table:
    if not (header := table.find(key)):
        return table
    kept = _rows_with(table, header, values)
    shown = "as chosen" if headers.is_personal(header) else listing(values)
    others = [name for name in _values(table, header) if _spelling(name) not in map(_spelling, values)]
    left_out = f", and not those with {listing(others, 6)}" if others else ""
    note = f"{table.place(header)}: the {kept.sum():,} rows where it is {shown} are read{left_out}."
    return table.changed(note, cells=table.cells[kept], unfiltered=table.unfiltered or table)


def _rows_with(table: Table, header: str, values: list[str]) -> np.ndarray:
    codes, names = table.labels(header)
    chosen = []
    for value in values:
        # "01" finds "1" only where no row says "01".
        for zeros in ("", "0"):
            wanted = _spelling(value, zeros)
            if found := [code for code, name in enumerate(names) if _spelling(name, zeros) == wanted]:
                chosen += found
                break
    return np.isin(codes, chosen)


def _spelling(value: str, zeros: str = "0") -> tuple[str, ...]:
    """The same for "RSV" and "rsv.", or for "05-14" and "5–14", but not for "<5" and "5"."""
    parts = words(re.sub(r"^(\d+)\.0$", r"\1", value).casefold())
    return (
        *(part.lstrip(zeros) if part.isdecimal() else part for part in parts),
        *re.findall("[<>≤≥+]", value),
    )


def _values(table: Table, header: str) -> list[str]:
    """A column's values, unless they may tell people apart."""
    codes, names = table.labels(header)
    sizes = np.bincount(codes, minlength=len(names))
    values = [name for name, size in zip(names, sizes, strict=True) if name and size]
    return [] if headers.is_personal(header) or len(values) > max(2, len(codes) / 3) else values


def _shown_values(table: Table, header: str) -> str:
    values = _values(table, header)
    return f" ({listing(values)})" if values else ""
