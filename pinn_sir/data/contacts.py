"""Read a contact matrix, and match its labels to the groups."""

import csv
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from pinn_sir.data.text import listing
from pinn_sir.errors import InputError

_LAYOUT = "Give a square table with the groups in its first row and in its first column."
_LARGEST_FILE = 1_000_000
# Surveys are never quite reciprocal. These are the share of all contacts, and the ratio for one pair.
_UNMATCHED, _LOPSIDED = 0.1, 3.0


def read_contacts(source: Any, groups: Sequence[str]) -> np.ndarray:
    """Row a, column b: the daily contacts of a member of a with group b. A bare array is in their order."""
    name = str(source) if isinstance(source, str | os.PathLike) else "The contact matrix"
    if isinstance(source, str | os.PathLike):
        source = _open(Path(source).expanduser())
    elif isinstance(source, Mapping):
        source = pd.DataFrame.from_dict(source, orient="index")
    if isinstance(source, pd.DataFrame):
        rows, columns = (_order(name, side, groups) for side in source.axes)
        source = source.iloc[rows, columns].replace(",", ".", regex=True)
    try:
        matrix = np.array(source, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} holds more than numbers: {error}. {_LAYOUT}") from error
    if matrix.shape != (len(groups),) * 2:
        raise InputError(f"{name} has the shape {matrix.shape}, for {len(groups)} groups. {_LAYOUT}")
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            f"{name} has a blank or negative cell. Give every pair of groups a number from 0 up."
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


def _open(path: Path) -> pd.DataFrame:
    if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"model.contacts={path} is no small file. {_LAYOUT}")
    try:
        if path.suffix.lower() == ".xlsx":
            cells = pd.read_excel(path, header=None, dtype=str)
        else:
            content = path.read_bytes()
            wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
            lines = content.decode("utf-16" if wide else "utf-8-sig", "replace").strip("\r\n").splitlines()
            separator = next((sign for sign in "\t;" if sign in lines[-1]), ",")
            cells = pd.DataFrame(
                [pd.Series(row, dtype=object) for row in csv.reader(lines, delimiter=separator)]
            )
        cells = cells.replace(r"^\s*$", np.nan, regex=True).dropna(how="all").dropna(how="all", axis=1)
        # R leaves out the corner cell.
        header = cells.iloc[0, :-1] if pd.isna(cells.iloc[0, -1]) else cells.iloc[0, 1:]
        return cells.iloc[1:, 1:].set_axis(header, axis=1).set_axis(cells.iloc[1:, 0])
    except (ValueError, IndexError, csv.Error, BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a table. {_LAYOUT}") from error


def _order(name: str, labels: pd.Index, groups: Sequence[str]) -> list[int]:
    """Where each group stands among the labels."""
    given, wanted = [_plain(label) for label in labels], [_plain(group) for group in groups]
    if sorted(given) != sorted(wanted) or len(set(wanted)) < len(wanted):
        missing = [group for group, key in zip(groups, wanted, strict=True) if key not in given]
        extra = [
            str(x) for x, key in zip(labels, given, strict=True) if key not in wanted or given.count(key) > 1
        ]
        faults = [f"lacks {listing(missing)}"] * bool(missing) + [f"has {listing(extra)} too"] * bool(extra)
        raise InputError(
            f"{name} does not match the groups ({', '.join(groups)}): "
            f"it {' and '.join(faults) or 'is unclear'}. {_LAYOUT} Name each once, as the data do."
        )
    return [given.index(key) for key in wanted]


def _plain(label: object) -> str:
    """Case, spaces, the kind of dash and leading zeros do not tell groups apart."""
    return re.sub(r"(?<!\d)0+(?=\d)|\s", "", re.sub("[–—−]", "-", str(label))).casefold()
