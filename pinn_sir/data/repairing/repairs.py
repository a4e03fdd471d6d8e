"""Run every repair in its order, and work out the active count."""

import numpy as np
import pandas as pd

from pinn_sir.data.repairing.backlogs import DAYS_TO_TELL, spread_backlogs, spread_recoveries
from pinn_sir.data.repairing.falls import blank_zeros, carry_forward, join_restarts, remove_falls, undo_swaps
from pinn_sir.data.repairing.recoveries import blank_stalls, cap_excess
from pinn_sir.data.repairing.repair_log import Repair, RepairLog
from pinn_sir.data.settings import PER_REPORT
from pinn_sir.data.text import people

_TOTALS = ("confirmed", "recovered", "deaths")
# Counts that are still filling in are too low to show that the jump before them was a backlog.
_DAYS_TO_FILL_IN = 28


def repair(
    raw: pd.DataFrame, skipped: tuple[str, ...], *, unfinished: bool = False
) -> tuple[pd.DataFrame, tuple[Repair, ...]]:
    """A daily table of the counts as used beside those as read, and the repairs that lie between them."""
    log = RepairLog(pd.DatetimeIndex(raw.index), skipped)
    as_read = {name: raw[name].to_numpy(dtype=float) for name in raw}
    series = {name: values.copy() for name, values in as_read.items()}
    # A series of the user's own may be a level, so it stays as it was read.
    totals = [name for name in series if name in PER_REPORT]
    if not _has(series["confirmed"]):
        series["confirmed"] = series["active"] + series["recovered"] + _or_none(series["deaths"])
    implied = series["confirmed"] - series["recovered"] - _or_none(series["deaths"])
    as_read["active"] = np.where(np.isnan(series["active"]), implied, series["active"])
    follows = _active_follows(series, implied, log)

    if log.allows("restart"):
        join_restarts({name: series[name] for name in totals}, log)
    if log.allows("swap"):
        undo_swaps(series, log)
    for name in filter(lambda name: _has(series[name]), totals):
        blank_zeros(series[name], name, log)
        remove_falls(series[name], name, log)
    # Imported cases come in bursts, by the planeload.
    for name in [name for name in totals if name not in ("recovered", "imported") and log.allows("backlog")]:
        days_after = _DAYS_TO_FILL_IN if unfinished else 0 if name == "deaths" else DAYS_TO_TELL
        spread_backlogs(series[name], name, days_after, log)
    if log.allows("excess"):
        cap_excess(series["deaths"], series["confirmed"], "deaths", log)
    _repair_recoveries(series, log)
    series["active"] = _active(series, follows, log)

    columns = series | {f"{name}_raw": values for name, values in as_read.items()}
    table = pd.DataFrame(columns, raw.index).iloc[_first_day(series, log) :]
    return table, tuple(sorted(log.repairs, key=lambda item: item.date))


def _has(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).any())


def _or_none(deaths: np.ndarray) -> np.ndarray:
    """Without a series of deaths, the recovered stand for all who are no longer ill."""
    return deaths if _has(deaths) else np.zeros_like(deaths)


def _active_follows(series: dict[str, np.ndarray], implied: np.ndarray, log: RepairLog) -> np.ndarray:
    """The days on which the active count is the confirmed less the recovered and dead, and not its own."""
    gap = np.abs(series["active"] - implied)
    unbalanced = np.flatnonzero(gap >= 0.5)
    follows = np.isnan(series["active"]) | np.isfinite(implied)
    if not len(unbalanced):
        return follows
    # With no deaths given, the difference may well be the deaths.
    if not (_has(series["deaths"]) and log.allows("balance")):
        return follows & ~np.isin(np.arange(len(gap)), unbalanced)
    message = (
        f"differs from confirmed less recovered and deaths on {len(unbalanced)} of the days, "
        f"by up to {people(np.nanmax(gap))}; that difference of the totals is used instead"
    )
    log.add(unbalanced[0], "active", "balance", message, unbalanced[-1])
    return follows


def _repair_recoveries(series: dict[str, np.ndarray], log: RepairLog) -> None:
    if not _has(series["recovered"]):
        return
    recovered, unresolved = series["recovered"], series["confirmed"] - carry_forward(series["deaths"])
    known = np.flatnonzero(np.isfinite(unresolved))
    if not len(known):
        return
    daily = np.interp(np.arange(len(recovered)), known, unresolved[known])
    blank_stalls(recovered, np.where(np.arange(len(daily)) < known[0], np.nan, daily), log)
    if log.allows("excess"):
        cap_excess(recovered, unresolved, "recovered", log)
    if log.allows("backlog"):
        spread_recoveries(recovered, daily, log)


def _active(series: dict[str, np.ndarray], follows: np.ndarray, log: RepairLog) -> np.ndarray:
    confirmed, recovered, deaths = (series[name] for name in _TOTALS)
    if not (_has(recovered) or _has(series["active"])):
        return series["active"]
    implied = confirmed - recovered - carry_forward(deaths)
    # A blank among the deaths matters only if what it could hide is large beside the active count.
    at_the_last_share = confirmed * pd.Series(deaths / np.where(confirmed > 0, confirmed, np.nan)).ffill()
    hidden = pd.Series(deaths).bfill().fillna(at_the_last_share).to_numpy() - carry_forward(deaths)
    implied[hidden > np.maximum(2, 0.05 * implied)] = np.nan
    active = np.where(follows, implied, series["active"])
    impossible = np.flatnonzero(~follows & ((active < 0) | (active > confirmed)))
    if len(impossible) and log.allows("excess"):
        active[impossible] = np.nan
        message = f"is negative or above confirmed on {len(impossible)} of the days; unknown there"
        log.add(impossible[0], "active", "excess", message, impossible[-1])
    return np.maximum(active, 0) if log.allows("excess") else active


def _first_day(series: dict[str, np.ndarray], log: RepairLog) -> int:
    of_cases = [series[name] for name in ("confirmed", "active", "imported") if name in series]
    if "admissions" in series and not any(map(_has, of_cases)):
        of_cases = [series["admissions"]]
    with_cases = (np.array(of_cases) > 0).any(axis=0)
    first = int(with_cases.argmax())
    if not first or not log.allows("leading_zeros"):
        return 0
    message = f"no cases are reported before {log.date(first)}; those days are left out"
    log.add(0, "all", "leading_zeros", message, first)
    return first
