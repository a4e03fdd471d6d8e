"""Read the small files beside the cases, in every form that a case file may take."""

import os
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pinn_sir.data.parsing.calendar_text import plain_text
from pinn_sir.data.parsing.files import open_rows
from pinn_sir.data.parsing.headers import is_about_the_row, is_week
from pinn_sir.data.text import listing, squash, tidy
from pinn_sir.errors import InputError

LONGEST_INTERVAL = 365  # days
_LARGEST_FILE = 1_000_000  # bytes
# Published probabilities are rounded, so their sum may miss 1 by this much.
_ROUNDING = 0.02
# Titles, headers and remarks around the probabilities.
_MOST_OTHER_ROWS = 25
_DAY_LABEL = re.compile(r"(?:t|d|day|lag|tag|jour|dia)?[ _.]?(-?\d+(?:[.,]\d+)?)(?: ?d(?:ays?)?)?")
_DAY_HEADER = re.compile(r"t|.*(days?|delay|lag|tage?|jours?|dias?|giorni)")


def grids(source: str | os.PathLike[str], key: str) -> Iterator[np.ndarray]:
    """A file's cells as text. There may be two readings, since a column of 0,25 could be two columns."""
    path = Path(source).expanduser()
    if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{key}={source} is no small text file or workbook. Name one of at most 1 MB.")
    for rows in open_rows(path):
        cells = [texts for row in rows if any(texts := [*map(tidy, row)])] or [[""]]
        # R's write.table gives the row names no header.
        if {len(row) for row in cells[1:]} == {len(cells[0]) + 1} and " " not in cells[0][0]:
            cells[0].insert(0, "")
        width = max(map(len, cells))
        yield np.array([row + [""] * (width - len(row)) for row in cells], dtype=object)


def to_number(cell: str) -> float:
    """These numbers are small, so a comma is a decimal mark. NaN for any other text."""
    try:
        return float(plain_text(cell).replace(",", ".").rstrip("% ")) / (100 if cell.endswith("%") else 1)
    except ValueError:
        return np.nan


def read_pmf(given: Any, key: str) -> np.ndarray:
    """The probabilities of 0, 1, 2, ... days, from a list or a file. `key` names the setting in messages."""
    try:
        pmf = _from_file(given, key) if isinstance(given, str | os.PathLike) else np.array(given, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        pmf = np.zeros(0)
    if pmf.ndim != 1 or not 0 < len(pmf) <= LONGEST_INTERVAL + 1 or not (pmf >= 0).all():
        raise InputError(
            f"{key} must be the probabilities of 0, 1, 2, ... days, up to {LONGEST_INTERVAL} and none "
            f"negative, as in {key}=[0,0.2,0.5,0.3]."
        )
    if abs(pmf.sum() - 1) > _ROUNDING:
        raise InputError(f"{key} adds up to {pmf.sum():g}. Divide it by its sum, so that it gives 1.")
    return pmf


def _from_file(source: str | os.PathLike[str], key: str) -> np.ndarray:
    """The one column, or else the one row, that adds up to 1."""
    turned = [cells for grid in grids(source, key) for cells in (grid, grid.T)]
    # A day 1 above a probability of 0 adds up to 1 too, so a lone 1 is believed last.
    for lone, cells in product((False, True), turned):
        found = {n: rows for n in range(cells.shape[1]) if (rows := _rows_of_probabilities(cells, n, lone))}
        if len(found) > 1:
            names = listing(cells[max(rows.start - 1, 0), n] for n, rows in found.items())
            raise InputError(f"{key}={source} has several distributions: {names}. Keep one of them.")
        for column, rows in found.items():
            days = _days(cells, rows, column)
            if (days % 1).any() or days.min() < 0 or days.max() > LONGEST_INTERVAL:
                raise InputError(
                    f"{key}={source} must count whole days from 0 to {LONGEST_INTERVAL}, "
                    f"not {listing(days, 4)}."
                )
            return np.bincount(days.astype(int), [*map(to_number, cells[rows, column])])
    raise InputError(
        f"{key}={source} must hold one column or row of probabilities that add up to 1, with no gap. "
        "They begin with day 0, unless a column of days stands beside them."
    )


def _rows_of_probabilities(cells: np.ndarray, column: int, lone: bool) -> range | None:
    values = np.array([*map(to_number, cells[:, column])])
    totals = np.array([any(squash(cell) in ("total", "sum", "summe") for cell in row) for row in cells])
    rows = np.flatnonzero((values >= 0) & (values <= 1) & ~totals)
    if len(rows) < 2 or not (lone or (values[rows] % 1).any()):
        return None
    if rows[0] and squash(cells[rows[0] - 1, column]) in ("na", "nan"):
        return None
    first, second = cells[rows[:2]]
    # pandas heads a Series "0", though it writes a zero "0.0". R names a lone row "1".
    unlabelled = (
        column > 0 and not _DAY_LABEL.fullmatch(first[0].lower()) and _DAY_LABEL.fullmatch(second[0].lower())
    )
    is_header = first[column] == "1" and values[rows].sum() > 1.5
    is_header |= first[column] == "0" and (second[column] == "0.0" or bool(unlabelled))
    span = range(rows[int(is_header)], rows[-1] + 1)
    # The days 0 and 1 add up to 1 as well.
    counts_on = values[span.start : span.stop + 1].tolist() == [0, 1, 2]
    # Two numbers that happen to add up to 1, in a long text, are no table.
    is_table = max(len(cells) - len(span), cells.shape[1]) <= _MOST_OTHER_ROWS
    return span if abs(values[span].sum() - 1) <= _ROUNDING and is_table and not counts_on else None


def _days(cells: np.ndarray, rows: range, column: int) -> np.ndarray:
    """From the column that labels the rows by day. Row numbers, which R counts from 1, are no days."""
    found = []
    for other in set(range(cells.shape[1])) - {column}:
        header = cells[rows.start - 1, other] if rows.start else None
        labels = [_DAY_LABEL.fullmatch(cell.lower()) for cell in cells[rows, other]]
        days = np.array([to_number(label[1]) if label else np.nan for label in labels])
        named = bool(header and _DAY_HEADER.fullmatch(squash(header)))
        in_order = (np.diff(days) > 0).all() or (np.diff(np.sort(days)) == 1).all()
        unnamed = header is not None and (squash(header) in ("", "x", "1") or is_about_the_row(header))
        by_r = unnamed and cells[rows.start, other] == "1" and cells[rows.start - 1, column] != "0"
        if header and is_week(header.rstrip("s")):
            raise InputError(f"The probabilities are by {header}. Give them for each day.")
        if np.isfinite(days).all() and (named or (in_order and days.max() > 1.5 and not by_r)):
            found.append((not named, unnamed, other, days))
    return min(found)[-1] if found else np.arange(len(rows))


def age_range(label: object) -> tuple[int, int | None] | None:
    """The first and last year of age in labels such as 0-17, [0,18), <18 and 65+."""
    text = re.sub(r"\b(age[ds]?|y(ea)?rs?|jahre|ans)\b|(?<=\d)y\b|\s", "", tidy(label).lower())
    if found := re.fullmatch(r"([\[(]?)(\d+)(?:[-–—−,_]|to|bis)(\d+|inf)([\])]?)", text):
        first = int(found[2]) + (found[1] == "(" and found[2] != "0")
        last = float(found[3]) - (found[4] == ")")
        return first, None if last >= 99 else int(last)
    if found := re.fullmatch(r"(?:<|under)(\d+)", text):
        return 0, int(found[1]) - 1
    found = re.fullmatch(r"(\d+)(?:\+|plus|(?:and|or)(?:over|older|above))|(?:>=|≥)(\d+)", text)
    return (int(found[1] or found[2]), None) if found else None
