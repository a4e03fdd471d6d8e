"""Read the cells of a measured column, which may hold percent signs and non-detects."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.parsing.numerals import CODES_FOR_MISSING, is_number, mostly, read_numbers
from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.text import quoted, squash, tidy
from pinn_sir.errors import InputError

_SIGNS = re.compile(r"^(<=?|[≤＜]) ?| ?[%％]$")
_NON_DETECT = re.compile(
    r"nd|nn|d?nq|bdl|b?l?lo[dq]|[mr]?dl|[bn]g|l[dq]|(not|non|un|no)detect\w*|neg(ati(ve?|f|vo))?|absent|nicht(nachweisbar|nachgewiesen)"
    r"|(below|under)(the)?(l?lo[dq]|limit|detection|quantif)\w*|nondetecte|不検出|未检出|불검출"
)
# Copies a day, summed over a city, reach 1e18.
_LARGEST = 1e30
_MOST_DECIMALS = 6


class Cells(NamedTuple):
    """For every row of a table: its number, and whether the cell says "below", as `<500` and `ND` do."""

    values: np.ndarray
    below: np.ndarray
    has_percent_signs: bool


def says_not_detected(cell: object) -> bool:
    return isinstance(cell, str) and bool(_NON_DETECT.fullmatch(squash(cell)))


@remembered
def holds_measurements(table: Table, header: str) -> bool:
    return mostly(table.sample(header, 60), _is_measurement)


def _is_measurement(cell: object) -> bool:
    return is_number(_SIGNS.sub("", tidy(cell))) or says_not_detected(cell)


@remembered
def read_cells(table: Table, header: str, decimal: str | None) -> Cells:
    below, percent, plain = np.zeros(len(table.cells), dtype=bool), False, table
    if table.cells[header].dtype.kind not in "iuf":
        codes, cells = table.distinct(header)
        texts = [tidy(cell) if isinstance(cell, str) else "" for cell in cells]
        marked = [text.startswith(tuple("<≤＜")) or says_not_detected(text) for text in texts]
        below, percent = np.array([*marked, False])[codes], any(text.endswith(("%", "％")) for text in texts)
        bare = [
            "" if says_not_detected(text) else _SIGNS.sub("", text) if text else cell
            for text, cell in zip(texts, cells, strict=True)
        ]
        column = pd.Series(np.array([*bare, ""], dtype=object)[codes], table.cells.index, dtype=object)
        plain = replace(table, cells=column.to_frame(header))
    values = read_numbers(plain, header, np.arange(len(below)), decimal, largest=_LARGEST)
    return Cells(np.where(np.isin(values, CODES_FOR_MISSING), np.nan, values), below, percent)


def require_none(table: Table, header: str, wrong: np.ndarray, fault: str) -> None:
    """`wrong` marks rows of the whole table."""
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(header, row)}: {quoted(table.cells[header].iloc[row])} {fault}. "
            "Correct the cell, or leave it empty if the value is unknown."
        )


def rounding_step(values: np.ndarray) -> float:
    """The last decimal place that the values use, or 0 if they are not rounded."""
    known = values[np.isfinite(values)]
    places = (n for n in range(_MOST_DECIMALS + 1) if np.allclose(known.round(n), known, rtol=1e-12, atol=0))
    return next((10.0**-n for n in places), 0.0)
