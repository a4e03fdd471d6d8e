"""A user's table with its header found and its cells still unread."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from pinn_sir.data.text import listing, quoted, same_names, tidy
from pinn_sir.errors import InputError

Method = TypeVar("Method", bound=Callable[..., Any])


def remembered(function: Method) -> Method:
    """Keep the result of a function of a table for as long as the table lives."""

    @wraps(function)
    def ask(table: "Table", *arguments: object) -> Any:
        if (function, *arguments) not in table._known:
            table._known[function, *arguments] = function(table, *arguments)
        return table._known[function, *arguments]

    return cast(Method, ask)


class LineList(NamedTuple):
    """The columns that date each case, and the one that says when it became known."""

    dates: list[str]
    report_date: str | None
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` has a column for each header, and is indexed by line number."""

    name: str
    cells: pd.DataFrame
    separator: str | None = None
    notes: tuple[str, ...] = ()
    # The column that has no header of its own, such as a wide file's numbers, and so has the file's name.
    named_after_file: str | None = None
    line_list: LineList | None = None
    # The year from which a workbook counts its serial dates.
    serial_epoch: int = 1900
    # The table before `data.where` chose among its rows.
    unfiltered: "Table | None" = None
    # The same is asked of a column again and again, above all once for each region.
    _known: dict[tuple[object, ...], Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def headers(self) -> list[str]:
        return list(self.cells.columns)

    def place(self, header: str | None = None, row: int | None = None) -> str:
        """Where something is, as a message begins. `row` counts from 0."""
        line = "" if row is None else f", {'line' if self.separator else 'row'} {self.cells.index[row]}"
        return self.name + line + ("" if header is None else f", column {quoted(header)}")

    def changed(self, note: str, **fields: Any) -> "Table":
        """With some fields replaced, and a note that tells the user."""
        return replace(self, notes=(*self.notes, note), **fields)

    def find(self, wanted: object) -> str | None:
        """The header that the user means, in any case and spacing."""
        matches = [] if wanted is None else same_names(str(wanted), self.headers)
        if len(matches) > 1:
            raise InputError(f"{self.name}: {quoted(wanted)} could be {listing(matches)}. Spell it exactly.")
        if not matches and wanted == self.name:
            return self.named_after_file
        return matches[0] if matches else None

    @remembered
    def sample(self, header: str, size: int = 300) -> list[object]:
        """Cells from all over a column, without those that are empty."""
        column = self.cells[header]
        picked = column.iloc[:: max(1, len(column) // size) | 1]
        cells = [cell for cell in picked.dropna().tolist() if tidy(cell)]
        return cells or [cell for cell in column.dropna().unique()[:size] if tidy(cell)]

    @remembered
    def distinct(self, header: str) -> tuple[np.ndarray, list[object]]:
        """A code for each row, which is -1 where it is empty, and the cell of each code."""
        column = self.cells[header]
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.codes.to_numpy(), column.cat.categories.tolist()
        codes, cells = pd.factorize(column)
        return codes.astype(np.int32), cells.tolist()

    @remembered
    def labels(self, header: str) -> tuple[np.ndarray, list[str]]:
        """A column as a code for each row and a name for each code. Empty cells have the name ""."""
        codes, cells = self.distinct(header)
        merged, names = pd.factorize(np.array([*map(tidy, cells), ""], dtype=object))
        return merged.astype(np.int32)[codes], list(names)

    def by_row(self, header: str, function: Callable[[str], object], dtype: type = bool) -> np.ndarray:
        """A function of each row's label, which is called once for each distinct label."""
        codes, names = self.labels(header)
        return np.array([*map(function, names)], dtype)[codes]

    def combined(self, headers: Iterable[str]) -> np.ndarray:
        """A code for each row, which is the same where the labels in all these columns are."""
        combined = np.zeros(len(self.cells), dtype=np.int64)
        for codes, names in map(self.labels, headers):
            combined = pd.factorize(combined * len(names) + codes)[0]
        return combined

    def joined(self, headers: list[str]) -> tuple[np.ndarray, list[object]]:
        """As `distinct`, for several columns such as a year and a week, whose cells are joined by dashes."""
        codes = self.combined(headers)
        firsts = np.unique(codes, return_index=True)[1]
        parts = [self.by_row(header, lambda text: text.removesuffix(".0"), object) for header in headers]
        return codes, ["-".join(part[row] for part in parts).strip("-") for row in firsts]

    @remembered
    def places(self, header: str) -> tuple[np.ndarray, list[str]]:
        """As `labels`, but "Seoul" and "SEOUL" have one code."""
        codes, names = self.labels(header)
        keys = [unicodedata.normalize("NFKC", name).casefold() for name in names]
        spelling = {key: code for code, key in reversed(list(enumerate(keys)))}
        return np.array([spelling[key] for key in keys])[codes], names


def missing_column(key: str, wanted: str, tables: list[Table]) -> InputError:
    headers = list(dict.fromkeys(header for table in tables for header in table.headers))
    nearest = get_close_matches(wanted, headers, n=1)
    guess = f" Did you mean {quoted(nearest[0])}?" if nearest else ""
    return InputError(
        f"{', '.join(table.name for table in tables)}: there is no column {quoted(wanted)} for {key}.{guess} "
        f"The columns are {listing(headers, 30)}."
    )
