"""Read a contact matrix, and match its labels to the groups."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.selection import is_total_name
from pinn_sir.data.parsing.headers import is_about_the_row
from pinn_sir.data.parsing.side_files import age_range, grids, to_number
from pinn_sir.data.text import listing
from pinn_sir.errors import InputError

_LAYOUT = "Give a square table with the groups in its first row and in its first column."
# Surveys are never quite reciprocal. These are the share of all contacts, and the ratio for one pair.
_UNMATCHED = 0.1
_LOPSIDED = 3.0


def read_contacts(source: Any, groups: Sequence[str]) -> np.ndarray:
    """Row a, column b: the daily contacts of a member of a with group b. A bare array is in their order."""
    name = str(source) if isinstance(source, str | os.PathLike) else "The contact matrix"
    if isinstance(source, str | os.PathLike):
        source = _open(source, groups)
    elif isinstance(source, Mapping):
        source = pd.DataFrame.from_dict(source, orient="index")
    if isinstance(source, pd.DataFrame):
        rows = _order(name, source.index, groups)
        # R rewrites the columns' labels only, so they may match the rows' better than the groups.
        alike = [*map(_as_r_names_it, source.columns)] == [*map(_as_r_names_it, source.index)]
        columns = rows if alike else _order(name, source.columns, groups)
        source = source.iloc[rows, columns].replace(",", ".", regex=True)
    try:
        matrix = np.array(source, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} holds more than numbers: {error}. {_LAYOUT}") from error
    if matrix.shape != (len(groups),) * 2:
        raise InputError(f"{name} has the shape {matrix.shape}, for {len(groups)} groups. {_LAYOUT}")
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            f"{name} has a cell that is blank, negative or no number. "
            "Give every pair of groups a number from 0 up."
        )
    if alone := [group for group, row in zip(groups, matrix, strict=True) if not row.any()]:
        raise InputError(
            f"{name} gives {listing(alone)} no contacts at all. Give them some, or leave them out."
        )
    return matrix


def reciprocity_warnings(matrix: np.ndarray, sizes: Mapping[str, float]) -> tuple[str, ...]:
    """Group a's contacts with b are b's with a, so the totals should match."""
    people, groups = np.array(list(sizes.values()))[:, None], list(sizes)

    def unmatched(totals: np.ndarray) -> float:
        return float(np.abs(totals - totals.T).sum() / (2 * totals.sum()))

    totals = people * matrix
    ratios = totals / (totals.T + 0.01 * totals.mean())
    if unmatched(totals) < _UNMATCHED and ratios.max() < _LOPSIDED:
        return ()
    a, b = np.unravel_index(ratios.argmax(), ratios.shape)
    turned = unmatched(people * matrix.T) < unmatched(totals) / 2
    return (
        f"The contact matrix is far from reciprocal: group {groups[a]} has {totals[a, b]:,.0f} contacts "
        f"a day with {groups[b]}, which has {totals[b, a]:,.0f} in return. It is used as given. "
        + ("It would fit if transposed: " if turned else "Check the groups' sizes, and that ")
        + "row a, column b is the contacts of one member of a with b.",
    )


def _open(source: str | os.PathLike[str], groups: Sequence[str]) -> pd.DataFrame:
    """The block of numbers with its labels, without titles, totals, row numbers and remarks."""
    cells, size = next(grids(source, "model.contacts")), len(groups)
    numbers = np.vectorize(to_number, otypes=[float])(cells)
    known = np.vectorize(lambda cell: any(_position(cell, groups, key) is not None for key in _KEYS))(cells)
    total = np.vectorize(lambda cell: is_total_name(cell) and cell not in groups)(cells)
    top = int(np.minimum(known.sum(axis=1), size).argmax())
    if known[top].sum() < 2 <= size:
        # The groups are not in any row, so the header is the one above the first numbers.
        top = max(int((np.isfinite(numbers).sum(axis=1) >= size).argmax()) - 1, 0)
    side = int(np.minimum(known[top + 1 :].sum(axis=0), size).argmax())
    filled = np.isfinite(numbers)
    filled[: top + 1] = filled[:, side] = False
    rows = (filled.sum(axis=1) > size / 2) & ~total[:, side]
    row_numbers = np.array([not label or is_about_the_row(label) or label == "X" for label in cells[top]])
    columns = (filled[rows].sum(axis=0) > size / 2) & ~total[top] & ~row_numbers
    return pd.DataFrame(numbers[rows][:, columns], cells[rows, side], cells[top, columns])


def _order(name: str, labels: Sequence[object], groups: Sequence[str]) -> list[int]:
    """Where each group stands among the labels."""
    ways = [[_position(label, groups, key) for label in labels] for key in _KEYS]
    found = max(ways, key=lambda positions: len(set(positions) - {None}))
    missing = [group for n, group in enumerate(groups) if n not in found]
    extra = [str(label) for label, n in zip(labels, found, strict=True) if n is None or found.count(n) > 1]
    if faults := [f"lacks {listing(missing)}"] * bool(missing) + [f"has {listing(extra)} too"] * bool(extra):
        raise InputError(
            f"{name} does not match the groups ({', '.join(groups)}): it {' and '.join(faults)}. "
            f"{_LAYOUT} Name each once, as the data do."
        )
    return [found.index(n) for n in range(len(groups))]


def _position(label: object, groups: Sequence[str], key: Callable[[object], object]) -> int | None:
    keys = [key(group) for group in groups]
    return keys.index(key(label)) if key(label) in keys else None


@lru_cache(maxsize=1 << 12)
def _plain(label: object) -> object:
    """Case, spaces, leading zeros and the way to write a range of ages do not tell groups apart."""
    return age_range(label) or re.sub(r"(?<!\d)0+(?=\d)|\s", "", re.sub("[–—−]", "-", str(label))).casefold()


@lru_cache(maxsize=1 << 12)
def _as_r_names_it(label: object) -> object:
    """R turns the header 0-17 into X0.17, and 65+ into X65."""
    spaced = re.sub(r"^X(?=[\d.])|[\W_]", " ", str(label))
    return tuple(word.lstrip("0") for word in spaced.casefold().split())


_KEYS = (_plain, _as_r_names_it)
