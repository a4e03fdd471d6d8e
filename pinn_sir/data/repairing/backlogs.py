"""Spread what was reported on one day, but happened over many, across the days before it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pinn_sir.data.repairing.falls import as_counted
from pinn_sir.data.repairing.repair_log import RepairLog
from pinn_sir.data.text import people

# A backlog is this many times the daily rate of the week before and of the week after. A surge goes on.
_TIMES_THE_WEEKS = 3.5
# It also stands out from the single days around it, as the peak of a weekly rhythm does not.
_TIMES_THE_PEAKS = 2.0
# People. Less is not worth a repair.
_SMALLEST = 50
_SMALLEST_CLEARANCE = 10
# Days.
_WEEK = 7
_SHORTEST_SPREAD = 14
_LONGEST_SPREAD = 60
# Days without a case. What came before them is an earlier outbreak.
_BETWEEN_OUTBREAKS = 14
# A backlog raises the days before it by between these shares of their counts, if it can.
_LEAST_RAISE = 0.1
_MOST_RAISE = 0.5
# New cases at the very end may be the start of a wave, which only the next days can tell.
DAYS_TO_TELL = 3


class Backlog(NamedTuple):
    day: int
    rise: float
    excess: float
    usual_rate: float
    # Days since the count last moved.
    waited: int


def spread_backlogs(values: np.ndarray, name: str, days_after: int, log: RepairLog) -> None:
    """Cases, admissions and deaths: raise the earlier days of the outbreak in proportion to their counts.

    The last of them are raised just enough to meet the days after the backlog. A step there, up or down,
    would look like a change in transmission.
    """
    for backlog in _backlogs(values, days_after):
        days = _outbreak_days(values[: backlog.day])
        top, step = values[backlog.day] - backlog.excess, _step_across(values, backlog)
        between, age = top - values[days], backlog.day - days
        gentle = between * max(step, _LEAST_RAISE) >= backlog.excess
        bearable = (between * _MOST_RAISE >= backlog.excess) & (age >= _LONGEST_SPREAD)
        far_enough = days[(gentle | bearable) & (age >= _SHORTEST_SPREAD)]
        start = far_enough[-1] if len(far_enough) else days[0]
        base, window = values[start], days[days > start]
        # More than all the cases before it is an outbreak, not their backlog.
        if len(window) and top > base and backlog.excess <= top - values[days[0]]:
            passed = (values[window] - base) / (top - base)
            # What an even raise leaves over goes mostly to the earlier days, as far as they can take it.
            least = 2 * backlog.excess - _MOST_RAISE * (top - base)
            even = min(max(step * (top - base), least), backlog.excess)
            extra = even * passed + (backlog.excess - even) * passed * (2 - passed)
            values[window] += as_counted(extra, values)
            _record(backlog, name, window[(passed > 0).argmax()], log)


def _outbreak_days(totals: np.ndarray) -> np.ndarray:
    """The known days since the total last stood still for weeks."""
    days = np.flatnonzero(np.isfinite(totals))
    last_move = np.maximum.accumulate(np.where(np.diff(totals[days], prepend=np.nan) != 0, days, 0))
    return days[np.flatnonzero(days - last_move >= _BETWEEN_OUTBREAKS).max(initial=0) :]


def _step_across(values: np.ndarray, backlog: Backlog) -> float:
    """The share by which the week after a backlog exceeds the trend of the two weeks before it."""
    days, last = np.flatnonzero(np.isfinite(values)), backlog.day - backlog.waited
    starts = np.array([last - 2 * _WEEK, last - _WEEK, backlog.day])
    ends = np.minimum(starts + _WEEK, days[-1])
    if starts[0] < days[0] or ends[2] == starts[2]:
        return _MOST_RAISE
    earlier, before, after = _mean_rate(days, values[days], starts, ends).clip(0) + 1
    weeks_on = (starts[2] + ends[2] - starts[1] - ends[1]) / (2 * _WEEK)
    return float(np.clip(after / before / (before / earlier) ** weeks_on - 1, 0, _MOST_RAISE))


def spread_recoveries(recovered: np.ndarray, unresolved: np.ndarray, log: RepairLog) -> None:
    """Take a growing share of the active cases as recovered. `unresolved` is confirmed less deaths."""
    backlogs = {backlog.day: backlog for backlog in _clearances(recovered, unresolved)}
    backlogs |= {backlog.day: backlog for backlog in _backlogs(recovered, days_after=0)}
    # Each release clears what had built up, so the next one reaches no further back.
    cleared = int(np.isfinite(recovered).argmax())
    for day, backlog in sorted(backlogs.items()):
        length = np.clip(backlog.excess / max(backlog.usual_rate, 1e-9), _SHORTEST_SPREAD, _LONGEST_SPREAD)
        start = day - max(int(length), backlog.waited)
        start = max(start, cleared if cleared <= day - 3 else int(np.isfinite(recovered).argmax()))
        window, cleared = np.arange(start + 1, day), day
        active = np.maximum(unresolved - recovered, 0)
        share = backlog.excess / (active[day] + backlog.excess)
        extra = as_counted(share * (window - start) / (day - start) * active[window], recovered)
        if np.nansum(extra) > 0:
            raised = np.minimum(recovered[window] + extra, recovered[day])
            recovered[window] = np.where(np.isnan(raised), np.nan, np.fmax.accumulate(raised))
            _record(backlog, "recovered", window[0], log)


def _clearances(recovered: np.ndarray, unresolved: np.ndarray) -> Iterator[Backlog]:
    """Days on which most of the active cases are struck off at once, far faster than in the week before."""
    rises, active = np.diff(recovered, prepend=np.nan), unresolved - recovered
    for day in np.flatnonzero((rises >= _SMALLEST_CLEARANCE) & (rises > active) & (active >= 0)):
        week = slice(max(0, day - _WEEK), day)
        ill = np.nansum(np.where(np.isfinite(rises[week]), active[week], np.nan))
        usual = np.nansum(rises[week]) / max(ill, 1) * (active[day] + rises[day])
        moved = np.flatnonzero(rises[:day] != 0)
        # Where the cases stood still too, the whole report was merely carried forward.
        carried = day - moved[-1] > 1 and unresolved[day - 1] == unresolved[moved[-1]] < unresolved[day]
        if rises[day] > _TIMES_THE_WEEKS * usual and not carried:
            excess = float(as_counted(rises[day] - max(usual, 0), recovered))
            yield Backlog(int(day), rises[day], excess, usual, int(day - moved[-1]))


def _record(backlog: Backlog, name: str, since: int, log: RepairLog) -> None:
    rise = f"rises by {people(backlog.rise)}, against about {people(backlog.usual_rate)} a day"
    spread = f"{people(backlog.excess)} are spread over the days from {log.date(since)}"
    log.add(backlog.day, name, "backlog", f"{rise}; {spread}")


def _backlogs(values: np.ndarray, days_after: int) -> Iterator[Backlog]:
    """In order of date. Days on which the count is merely carried forward share the next report."""
    known = np.flatnonzero(np.isfinite(values))
    moves = known[np.diff(values[known], prepend=np.nan) != 0]
    if len(moves) < 2:
        return
    rises, waits = np.diff(values[moves]), np.diff(moves)
    rates, starts, ends = rises / waits, moves[:-1], moves[1:]
    before = _mean_rate(moves, values[moves], np.maximum(starts - _WEEK, known[0]), starts)
    after = _mean_rate(moves, values[moves], ends, np.minimum(ends + _WEEK, known[-1]))
    weeks = np.maximum(np.maximum(before, after), 0)
    # Where only one side can be seen, a change of level looks like a jump, so it must be larger.
    seen = np.minimum(starts - known[0], known[-1] - ends)
    needed = np.where(seen >= 3, 1, 1.5) * _TIMES_THE_WEEKS * weeks
    suspects = (rates > needed) & (rises - weeks * waits >= _SMALLEST) & (known[-1] - ends >= days_after)
    for move in np.flatnonzero(suspects & (known[-1] - known[0] - waits >= _WEEK)).tolist():
        if rates[move] > _TIMES_THE_PEAKS * _peak_nearby(rates, starts, ends, move):
            usual = (before[move] + after[move]) / 2 if seen[move] >= 3 else weeks[move]
            excess = float(as_counted(rises[move] - max(usual, 0) * waits[move], values))
            yield Backlog(int(ends[move]), rises[move], excess, usual, int(waits[move]))


def _peak_nearby(rates: np.ndarray, starts: np.ndarray, ends: np.ndarray, move: int) -> float:
    """The highest daily rate within a week, but for one off the weekly rhythm: it may be a backlog too."""
    near = (ends >= starts[move] - _WEEK) & (starts < ends[move] + _WEEK) & (ends != ends[move])
    ranked = np.sort([0, 0, *rates[near]])
    # Beside a fall it is a spike, whose own repair must have been switched off.
    if ranked[0] < -rates[move] / 2:
        return np.inf
    return float(max(ranked[-2], *rates[np.abs(ends - ends[move]) == _WEEK], 0))


def _mean_rate(days: np.ndarray, totals: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return (np.interp(end, days, totals) - np.interp(start, days, totals)) / np.maximum(end - start, 1)
