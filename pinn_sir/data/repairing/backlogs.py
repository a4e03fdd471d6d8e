"""Spread what was reported on one day, but happened over many, across the days before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pinn_sir.data.repairing.falls import as_counted
from pinn_sir.data.repairing.repair_log import RepairLog
from pinn_sir.data.text import people

# A backlog is this many times the daily rate of the week before and of the week after. A surge goes on.
_TIMES_THE_WEEKS = 4.0
# It also stands out from the single days around it, as the peak of a weekly rhythm does not.
_TIMES_THE_PEAKS = 2.0
_SMALLEST = 50
_WEEK, _SHORTEST_SPREAD, _LONGEST_SPREAD = 7, 14, 60


class Backlog(NamedTuple):
    day: int
    rise: float
    excess: float
    usual_rate: float
    # Days since the count last moved.
    waited: int


def spread_backlogs(values: np.ndarray, name: str, log: RepairLog) -> None:
    """Cases and deaths: raise the earlier days in proportion to their own counts."""
    # New cases at the very end may be the start of a wave, which only the next days can tell.
    for backlog in _backlogs(values, days_after=3 if name == "confirmed" else 0):
        days = np.flatnonzero(np.isfinite(values[: backlog.day]))
        before, top = values[days], values[backlog.day] - backlog.excess
        far_enough = days[(before <= top - 2 * backlog.excess) & (days <= backlog.day - _SHORTEST_SPREAD)]
        start = far_enough[-1] if len(far_enough) else days[0]
        base, window = values[start], days[days > start]
        # More than all the cases before it is an outbreak, not their backlog.
        if backlog.excess <= top and top > base and len(window):
            extra = backlog.excess * (values[window] - base) / (top - base)
            values[window] += as_counted(extra, values)
            _record(backlog, name, window[0], log)


def spread_recoveries(recovered: np.ndarray, unresolved: np.ndarray, log: RepairLog) -> None:
    """Take a growing share of the active cases as recovered. `unresolved` is confirmed less deaths."""
    for backlog in _backlogs(recovered, days_after=0):
        length = np.clip(backlog.excess / max(backlog.usual_rate, 1e-9), _SHORTEST_SPREAD, _LONGEST_SPREAD)
        start = max(int(np.isfinite(recovered).argmax()), backlog.day - max(int(length), backlog.waited))
        window = np.arange(start + 1, backlog.day)
        active = np.maximum(unresolved - recovered, 0)
        share = backlog.excess / (active[backlog.day] + backlog.excess)
        if np.isfinite(recovered[window]).any():
            extra = share * (window - start) / (backlog.day - start) * active[window]
            raised = np.minimum(recovered[window] + as_counted(extra, recovered), recovered[backlog.day])
            recovered[window] = np.where(np.isnan(raised), np.nan, np.fmax.accumulate(raised))
            _record(backlog, "recovered", window[0], log)


def _record(backlog: Backlog, name: str, since: int, log: RepairLog) -> None:
    log.add(
        backlog.day,
        name,
        "backlog",
        f"rises by {people(backlog.rise)}, against about {people(backlog.usual_rate)} a day; "
        f"{people(backlog.excess)} are spread over the days from {log.date(since)}",
    )


def _backlogs(values: np.ndarray, days_after: int) -> Iterator[Backlog]:
    """In order of date. Days on which the count is merely carried forward share the next report."""
    known = np.flatnonzero(np.isfinite(values))
    moves = known[np.diff(values[known], prepend=np.nan) != 0]
    if len(moves) < 2:
        return
    rises, waits = np.diff(values[moves]), np.diff(moves)
    rates, starts, ends = rises / waits, moves[:-1], moves[1:]
    before, after = (
        _mean_rate(moves, values[moves], np.maximum(starts - _WEEK, known[0]), starts),
        _mean_rate(moves, values[moves], ends, np.minimum(ends + _WEEK, known[-1])),
    )
    weeks = np.maximum(np.maximum(before, after), 0)
    # Where only one side can be seen, a change of level looks like a jump, so it must be larger.
    seen = np.minimum(starts - known[0], known[-1] - ends)
    needed = np.where(seen >= 3, 1, 1.5) * _TIMES_THE_WEEKS * weeks
    suspects = (rates > needed) & (rises - weeks * waits >= _SMALLEST) & (known[-1] - ends >= days_after)
    for move in np.flatnonzero(suspects & (known[-1] - known[0] - waits >= _WEEK)):
        near = (ends >= starts[move] - _WEEK) & (starts < ends[move] + _WEEK)
        peaks = np.sort(np.append(np.delete(rates, move)[np.delete(near, move)], [0, 0]))
        # A fall next to it means that it is a spike whose repair is switched off.
        if (
            peaks[0] >= -rates[move] / 2
            and rates[move] > _TIMES_THE_PEAKS * peaks[-2 if seen[move] >= _WEEK else -1]
        ):
            usual = (before[move] + after[move]) / 2 if seen[move] >= 3 else weeks[move]
            excess = float(as_counted(rises[move] - max(usual, 0) * waits[move], values))
            yield Backlog(int(ends[move]), rises[move], excess, usual, int(waits[move]))


def _mean_rate(days: np.ndarray, totals: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (np.interp(end, days, totals) - np.interp(start, days, totals)) / np.maximum(end - start, 1)
