"""Undo what a spreadsheet of another locale does to dates.

It reads 03/11/2020 as 11 March, and leaves 13/11/2020 as text. Every cell is then a valid date, so only the
column as a whole shows the damage.
"""

from datetime import date

import numpy as np

_FEWEST_MOVED = 3
_WEEK = 7


def untransposed(moments: np.ndarray) -> np.ndarray:
    """`moments`, in the order of the rows, with day and month exchanged if that plainly restores a series."""
    known = np.isfinite(moments)
    written = np.floor(moments[known]).astype(int)
    days = [date.fromordinal(day) for day in written.tolist()]
    # Without a day above 12 the file may be monthly, and nothing says which reading is meant.
    if all(day.day <= 12 for day in days):
        return moments
    meant = np.array([(date(d.year, d.day, d.month) if d.day <= 12 else d).toordinal() for d in days])
    if len(np.unique(written[meant != written])) < _FEWEST_MOVED:
        return moments
    orders_the_rows = _turns(meant) <= _turns(written) / 4 - 0.5 and _travel(meant) < _travel(written) / 2
    closes_the_gaps = _longest_gap(meant) <= _WEEK and _longest_gap(written) > 2 * _WEEK
    if not (orders_the_rows or closes_the_gaps):
        return moments
    restored = moments.copy()
    restored[known] += meant - written
    return restored


def _turns(days: np.ndarray) -> int:
    steps = np.diff(days)
    return int(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))))


def _travel(days: np.ndarray) -> int:
    return int(np.abs(np.diff(days)).sum())


def _longest_gap(days: np.ndarray) -> int:
    return int(np.diff(np.unique(days)).max())
