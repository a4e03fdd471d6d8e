"""Repair cumulative counts that fall. Each function changes its daily arrays in place."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pinn_sir.data.repairing.repair_log import RepairLog
from pinn_sir.data.text import people

_LONGEST_BLIP = 7
# So few cases may truly be withdrawn.
_FEW = 2
# A revision lowers the days before it by at most this share of their rise, where the series is long enough.
_REVISED_SHARE = 0.25
# Reports that must rise steadily: before a restart, and at least and at most after it.
_BEFORE = 5
_FEWEST_AFTER = 3
_AFTER = 7
# The first total of the new count is one report, so at most this many times the usual one.
_TIMES_A_REPORT = 3
# Among a few cases, one correction can take away most of them.
_SMALLEST = 50


def join_restarts(totals: Mapping[str, np.ndarray], log: RepairLog) -> None:
    """Carry on totals that begin again from zero, as those of a year or a season do."""
    # Only the cases can show a restart: recoveries that collapse alone have merely stopped being counted.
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


def undo_swaps(series: Mapping[str, np.ndarray], log: RepairLog) -> None:
    """Exchange two neighbouring rows, where that makes every cumulative series rise evenly."""
    totals = {name: values for name, values in series.items() if name != "active"}
    days = np.flatnonzero(np.isfinite(list(totals.values())).any(axis=0))
    rows = np.column_stack(list(totals.values()))[days]
    for second in (np.flatnonzero((np.diff(rows, axis=0) < 0).any(axis=1)) + 1).tolist():
        if 2 <= second < len(days) - 1 and _are_swapped(rows, second):
            rows[[second - 1, second]] = rows[[second, second - 1]]
            pair = days[[second - 1, second]]
            for values in series.values():
                values[pair] = values[pair[::-1]]
            both = f"{log.date(pair[0])} and {log.date(pair[1])}"
            log.add(pair[1], "all", "swap", f"the rows of {both} were swapped, and are put in order")


def _are_swapped(rows: np.ndarray, second: int) -> bool:
    steps = np.diff(rows[[second - 2, second, second - 1, second + 1]], axis=0)
    moved = np.flatnonzero(np.isfinite(steps).all(axis=0) & (steps[1] > 0))
    if (steps < 0).any() or len(moved) != 1:
        return len(moved) > 1 and not (steps < 0).any()
    # In a single series a correction looks the same, but leaves steps unlike those around them.
    own, around = steps[:, moved[0]], np.diff(rows[max(0, second - 4) : second + 4, moved[0]])
    return bool(own[1] > _FEW and own.min() >= 0.2 * own.max() and own.mean() >= 0.6 * np.nanmedian(around))


def blank_zeros(values: np.ndarray, name: str, log: RepairLog) -> None:
    """A total that has begun cannot be zero again: such cells were not reported."""
    peak = np.fmax.accumulate(values)
    lost = np.flatnonzero((values < 0) | ((values == 0) & (peak > (0 if name == "recovered" else _FEW))))
    reported = np.flatnonzero(values > 0)
    runs = np.split(lost, np.flatnonzero(np.diff(np.searchsorted(reported, lost))) + 1) if len(lost) else []
    for run in runs:
        first, last = int(run[0]), int(run[-1])
        change = f"drops from {people(peak[first])} to {people(values[first])}"
        if reported.size and reported[0] < first and last < reported[-1]:
            if log.allows("dip") and len(run) <= _LONGEST_BLIP:
                _bridge(values, run, name, "dip", log)
            elif log.allows("dip"):
                values[run] = np.nan
                log.add(first, name, "dip", f"{change}; unknown up to {log.date(last)}", last)
        elif log.allows("stop"):
            values[run] = np.nan
            log.add(first, name, "stop", f"{change}; unknown from there on", len(values) - 1)


def remove_falls(values: np.ndarray, name: str, log: RepairLog) -> None:
    """Bridge what returns within days. Take any other fall as a revision of the days before it."""
    reported = np.flatnonzero(np.isfinite(values))
    for day in reported[1:][np.diff(values[reported]) < 0].tolist():
        days = np.flatnonzero(np.isfinite(values))
        position = int(np.searchsorted(days, day))
        if np.isnan(values[day]) or values[day] >= values[days[position - 1]]:
            continue
        if blip := _blip(values, days, position):
            if log.allows(blip[0]):
                _bridge(values, blip[1], name, blip[0], log)
        elif log.allows("fall"):
            _revise(values, days, position, name, log)


def as_counted(estimate: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whole people, unless the series itself has fractions."""
    return estimate if np.nansum(values % 1) else np.round(estimate)


def carry_forward(totals: np.ndarray) -> np.ndarray:
    """Each blank filled with the last value before it, or with 0 if there is none."""
    if not np.isnan(totals).any():
        return totals
    return pd.DataFrame(totals).ffill().fillna(0).to_numpy().reshape(totals.shape)


def _daily_rise(values: np.ndarray, days: np.ndarray, position: int) -> float:
    """The usual rise a day in the week of reports up to `position`, whatever one of them did."""
    recent = days[max(0, position - 7) : position + 1]
    return max(0.0, float(np.median(np.diff(values[recent]) / np.diff(recent)))) if len(recent) > 1 else 0.0


def _blip(values: np.ndarray, days: np.ndarray, position: int) -> tuple[str, np.ndarray] | None:
    """The few days that are too low from `position` on, or too high before it, if the rest then rises."""
    known = values[days]
    high, low = known[position - 1], known[position]
    if high - low <= _FEW:
        return None
    for length in range(1, _LONGEST_BLIP + 1 if position + 1 < len(known) else 2):
        options = []
        back, start = position + length, position - length
        # It must jump back, as it jumped away: growing out of a fall is a revision.
        if back < len(known) and known[back] >= high and known[back] - known[back - 1] >= 0.8 * (high - low):
            options.append(("dip", position, back))
        if start >= 1 and known[start - 1] <= low and known[start] - known[start - 1] >= 0.8 * (high - low):
            options.append(("spike", start, position))
        if length == position == 1 and len(known) > 3 and known[3] < high:
            options.append(("spike", 0, 1))
        if options:
            kind, first, stop = min(
                options, key=lambda option: _unevenness(known, days, position, *option[1:])
            )
            return kind, days[first:stop]
    return None


def _unevenness(known: np.ndarray, days: np.ndarray, position: int, first: int, stop: int) -> float:
    """How unevenly the reports around `position` rise without those from `first` up to `stop`."""
    near = np.arange(max(0, position - _LONGEST_BLIP - 1), min(len(known), position + _LONGEST_BLIP + 1))
    kept = near[(near < first) | (near >= stop)]
    return float((np.diff(known[kept]) ** 2 / np.diff(days[kept])).sum())


def _bridge(values: np.ndarray, run: np.ndarray, name: str, kind: str, log: RepairLog) -> None:
    was = values[run[0]]
    values[run] = np.nan
    days = np.flatnonzero(np.isfinite(values))
    values[run] = as_counted(np.interp(run, days, values[days], left=np.nan), values)
    length = "for one report" if len(run) == 1 else f"up to {log.date(run[-1])}"
    cure = "left unknown" if np.isnan(values[run[0]]) else f"interpolated as {people(values[run[0]])}"
    if kind == "dip":
        log.add(run[0], name, kind, f"dips to {people(was)} {length}; {cure}", run[-1])
    else:
        message = f"falls back from {people(was)}, reached on {log.date(run[0])}; that is {cure}"
        log.add(days[days > run[-1]][0], name, kind, message)


def _revise(values: np.ndarray, days: np.ndarray, position: int, name: str, log: RepairLog) -> None:
    day, earlier = days[position], days[:position]
    high, low = values[earlier[-1]], values[day]
    usual = _daily_rise(values, days, position - 1) * (day - earlier[-1])
    fall = f"falls by {people(high - low)}"
    small = high - low <= max(_FEW, usual)
    # With no later row to confirm it, or for recoveries that collapse, the new figure is the doubtful one.
    if not small and (position == len(days) - 1 or (name == "recovered" and low < high / 2)):
        doubtful = days[position:][np.maximum.accumulate(values[days[position:]]) < high]
        values[doubtful] = np.nan
        log.add(day, name, "fall", f"{fall}; unknown up to {log.date(doubtful[-1])}", doubtful[-1])
        return
    before = values[earlier]
    if small:
        revised = np.minimum(before, low)
    else:
        # The day of the fall had its usual new cases too, which the fall hides.
        target = low - min(usual, _REVISED_SHARE * low)
        far_enough = before[before <= high - (high - target) / _REVISED_SHARE]
        base = far_enough[-1] if len(far_enough) else (before[0] if before[0] <= target else 0.0)
        shrunk = base + (before - base) * (target - base) / (high - base)
        revised = np.where(before > base, as_counted(shrunk, values), before)
    values[earlier] = np.minimum(revised, low)
    since = earlier[np.argmax(revised != before)]
    message = f"{fall}; taken as a revision, and the counts from {log.date(since)} on are lowered"
    log.add(day, name, "fall", message)
