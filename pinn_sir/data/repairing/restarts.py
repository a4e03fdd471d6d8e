"""Carry on totals that begin again from zero, as those of a year or a season do."""

from collections.abc import Mapping

import numpy as np

from pinn_sir.data.repairing.repair_log import RepairLog
from pinn_sir.data.text import people

# Reports that must rise steadily: before a restart, and at least and at most after it.
_BEFORE = 5
_FEWEST_AFTER = 3
_AFTER = 7
# The first total of the new count is one report, so at most this many times the usual one.
_TIMES_A_REPORT = 3
# Among a few cases, one correction can take away most of them.
_SMALLEST = 50


def join_restarts(totals: Mapping[str, np.ndarray], log: RepairLog) -> None:
    """Only the cases can show a restart: recoveries that collapse alone have merely stopped being counted."""
    cases = totals["confirmed"]
    cases = cases if np.isfinite(cases).any() else totals.get("admissions", totals["deaths"])
    days = np.flatnonzero(np.isfinite(cases))
    known = cases[days]
    collapses = np.flatnonzero((known[1:] < known[:-1] / 3) & (known[:-1] >= _SMALLEST)) + 1
    restarts = [days[position] for position in collapses if _begins_again(known, days, int(position))]
    for name, values in totals.items():
        # From the last, so that each restart is still seen as it was reported.
        for day in reversed(restarts):
            before, after = (part[np.isfinite(part)] for part in (values[:day], values[day:]))
            if len(before) and len(after) and after[0] < before[-1] / 2:
                values[day:] += before[-1]
                message = f"begins again after {people(before[-1])}, which is added to every later total"
                log.add(day, name, "restart", message, len(values) - 1)


def _begins_again(known: np.ndarray, days: np.ndarray, position: int) -> bool:
    before, after = slice(position - _BEFORE, position), slice(position, position + _AFTER)
    if position < _BEFORE or len(known[after]) < _FEWEST_AFTER or known[position] < 0:
        return False
    rates = [np.diff(known[side]) / np.diff(days[side]) for side in (before, after)]
    steady = all((side >= 0).all() for side in rates) and rates[1].any()
    report = max(side.mean() for side in rates) * (days[position] - days[position - 1])
    # A spike rose as abruptly as it fell, and a dip ends by jumping back.
    high, later = known[position - 1], known[position:]
    back = int((later >= high).argmax())
    leapt = (np.diff(known[before]) > known[before][:-1]).any()
    blip = leapt or (back > 0 and later[back - 1] < high / 2)
    return bool(steady and not blip and known[position] <= _TIMES_A_REPORT * (report + 1))
