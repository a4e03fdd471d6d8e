"""Tell recoveries that were not reported from recoveries that did not happen.

`unresolved` is the confirmed count less the deaths on each day: those who are active or have recovered.
"""

import numpy as np
import pandas as pd

from pinn_sir.data.repairing.repair_log import RepairLog
from pinn_sir.data.text import people, plural

# A count that stands still for longer than between weekly reports, while so many are ill that even at this
# slow rate so many recoveries were due, was not being kept.
_SHORTEST_STALL = 7
_SLOW_RECOVERY = 1 / 30
_RECOVERIES_DUE = 10
# Cases this recent are still active.
_SURELY_ILL_DAYS = 3


def blank_stalls(recovered: np.ndarray, unresolved: np.ndarray, log: RepairLog) -> None:
    days = np.flatnonzero(np.isfinite(recovered))
    if not len(days):
        return
    _record_blank_ends(days, unresolved, log)
    starts = np.flatnonzero(np.diff(recovered[days], prepend=np.nan))
    stops = np.append(starts[1:], len(days))
    long_enough = days[stops - 1] - days[starts] >= _SHORTEST_STALL
    for start, stop in zip(starts[long_enough], stops[long_enough], strict=True):
        run = days[start:stop]
        first, last, level = int(run[0]), int(run[-1]), recovered[run[0]]
        ill = np.nan_to_num(unresolved[first:last] - level).clip(0)
        if np.count_nonzero(ill) < _SHORTEST_STALL or ill.sum() * _SLOW_RECOVERY < _RECOVERIES_DUE:
            continue
        # While nobody is ill, nobody can recover, and the count is right.
        onset = first + int(np.argmax(ill > 0))
        until = "from there on" if last == days[-1] else f"up to {log.date(last)}"
        waiting = f"while up to {people(ill.max())} are ill; unknown {until}"
        if level == 0 and log.allows("late_start"):
            recovered[run[run >= onset]] = np.nan
            log.add(onset, "recovered", "late_start", f"stays at 0 {waiting}", last)
        elif level > 0 and log.allows("stall"):
            recovered[run[run > onset]] = np.nan
            log.add(run[run > onset][0], "recovered", "stall", f"stays at {people(level)} {waiting}", last)


def _record_blank_ends(days: np.ndarray, unresolved: np.ndarray, log: RepairLog) -> None:
    """Blanks are unknown already, but the user should hear that the active count is too."""
    ill = np.flatnonzero(unresolved > 0)
    told = any(
        repair.series == "recovered" and repair.kind in ("stop", "fall") and repair.date > log.date(days[-1])
        for repair in log.repairs
    )
    if len(ill) and ill[0] < days[0] and log.allows("late_start"):
        last = days[0] - 1
        log.add(ill[0], "recovered", "late_start", f"is blank; unknown up to {log.date(last)}", last)
    if len(ill) and ill[-1] > days[-1] and log.allows("stop") and not told:
        log.add(ill[ill > days[-1]][0], "recovered", "stop", "turns blank; unknown from there on", ill[-1])


def cap_excess(values: np.ndarray, ceiling: np.ndarray, name: str, log: RepairLog) -> None:
    """Keep the recovered or the dead within those who were confirmed."""
    over = np.flatnonzero(values > ceiling + 1e-9 * np.abs(ceiling))
    if not len(over):
        return
    what = "recovered plus deaths exceed confirmed" if name == "recovered" else "deaths exceed confirmed"
    excess = f"{what} on {len(over)} of the days, by up to {people(np.max((values - ceiling)[over]))}"
    if (values > 1.1 * ceiling + 5).sum() > np.isfinite(values).sum() / 4:
        values[:] = np.nan
        message = f"{excess}; they cannot be the same people, so all are unknown"
        log.add(over[0], name, "excess", message, len(values) - 1)
        return
    unknown = _implausible(values, ceiling, over)
    values[unknown] = np.nan
    lowest_ahead = np.fmin.accumulate(np.where(np.isnan(values), np.nan, np.maximum(ceiling, 0))[::-1])[::-1]
    lowered = values > lowest_ahead
    values[lowered] = lowest_ahead[lowered]
    cures = {"unknown": unknown, "lowered to fit": lowered}
    cure = ", and ".join(
        f"{text} on {plural(days.sum(), 'day')}" for text, days in cures.items() if days.any()
    )
    log.add(over[0], name, "excess", f"{excess}; {cure}", over[-1])


def _implausible(values: np.ndarray, ceiling: np.ndarray, over: np.ndarray) -> np.ndarray:
    """Where a cap would claim that nobody is ill though cases still come, and the days around that."""
    rising = pd.Series(ceiling).ffill().bfill()
    recent = (rising - rising.shift(_SURELY_ILL_DAYS).fillna(0)).to_numpy()
    suspect = (ceiling - values < recent) & (recent > 0) | (values > 1.1 * ceiling + 5)
    stretch = np.cumsum(~suspect)
    return suspect & np.isin(stretch, stretch[over[suspect[over]]])
