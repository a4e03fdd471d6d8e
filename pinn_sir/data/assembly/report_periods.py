"""Work out how many days each per-report count covers, and which days no report covers."""

from datetime import date

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.timeline import kept_days
from pinn_sir.data.settings import SERIES_OF, DataSettings
from pinn_sir.data.text import Remarks, plural

_WEEK = 7
# Gaps rarer than this are missed reports, whatever the counts after them.
_RARE = 0.1
# Between counts as small as this, a zero is likely.
_FEW = 5
# Days. Over a shorter break, a total is no larger than a busy weekday's count.
_SHORTEST_BREAK = 4


def report_periods(
    counts: pd.Series, settings: DataSettings, remarks: Remarks
) -> tuple[int, tuple[str, ...]]:
    """The most days that a report covers, and the dates that none covers. `counts` has a row a day."""
    role, days = str(counts.name), np.flatnonzero(counts.notna())
    covered = _days_covered(counts.to_numpy(), days, settings.report_days)
    if counts.index[days].is_month_end.all() and settings.report_days is None:
        covered = counts.index[days[1:]].days_in_month.to_numpy()
    elif settings.absent == "unknown" and settings.report_days is None:
        covered = np.minimum(covered, usual_gaps(np.diff(days)))
    elif settings.report_days is None and len(whole := _cover_their_gaps(counts.to_numpy(), days, covered)):
        covered[whole] = np.diff(days)[whole]
        remarks.warnings.append(
            f"{role} on {counts.index[days[whole[0] + 1]]:%Y-%m-%d} follows {covered[whole[0]] - 1} days "
            "without a row, and is as large as their total would be, so it is read as that. If it is one "
            "day's count, set data.report_days=1."
        )
    if settings.absent is None and _may_leave_out_zeros(counts.to_numpy()[days], np.diff(days)):
        remarks.warnings.append(
            f"No row of {role} is zero, and rows are missing where the counts are small. If dates without "
            "cases have no row, set data.absent=zero: otherwise the epidemic seems to fade more slowly "
            "than it did. data.absent=unknown confirms that they are unknown."
        )
    missed = [day for start, end in zip(days, days[1:] - covered, strict=False) for day in range(start, end)]
    dates = tuple(counts.index[1:][missed].strftime("%Y-%m-%d"))
    least, most = int(covered.min()), int(covered.max())
    if most > 1:
        spans = f"{most}" if least == most else f"{least} to {most}"
        remarks.notes.append(
            f"Each count of {role} covers the {spans} days up to its date; data.report_days limits that."
        )
    asked_for = kept_days(settings)
    if kept := [day for day in dates if date.fromisoformat(day).toordinal() in asked_for]:
        shown = ", ".join(kept[:3]) + (" and later" if len(kept) > 3 else "")
        remarks.warnings.append(
            f"{role} is missing on {plural(len(kept), 'day')}: {shown}. Those days are unknown, "
            f"and the {SERIES_OF.get(role, role.removeprefix('new_'))} total lacks their counts. "
            "If the next report includes them, raise data.report_days."
        )
    return most, dates


def _may_leave_out_zeros(counts: np.ndarray, gaps: np.ndarray) -> bool:
    before = np.flatnonzero(gaps > 1.5 * gaps.min())
    return bool(len(before) and counts.min() > 0 and np.median([counts[before], counts[before + 1]]) <= _FEW)


def _days_covered(counts: np.ndarray, days: np.ndarray, most: int | None) -> np.ndarray:
    """For each report but the first, the days that it covers."""
    gaps = np.diff(days)
    if most is not None:
        return np.minimum(gaps, most)
    rhythm = np.minimum(usual_gaps(gaps), gaps)
    # A month's or a shifted week's extra day or two is no missed report.
    longer = (gaps > rhythm) & ((rhythm < _WEEK) | (gaps >= 1.75 * rhythm))
    if not longer.any():
        return gaps
    covered = np.where(longer, rhythm, gaps)
    rare = longer.mean() < _RARE or longer.sum() < 3
    if rare and (rhythm == gaps).mean() >= 0.5:
        return covered
    reported = np.maximum(counts[days[1:]], 0)
    ends = days[1:]
    return covered if _roughness(reported, covered, ends) < _roughness(reported, gaps, ends) else gaps


def _cover_their_gaps(counts: np.ndarray, days: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """The reports after a long break that are nearer to its total than to one day's count, as when a daily
    file turns weekly. The trend before the break is carried on, so that a surge is not taken for a total."""
    gaps, reported = np.diff(days), np.maximum(counts[days[1:]], 0)
    rates, whole = pd.Series(reported / covered, days[1:]), []
    for report in np.flatnonzero((covered == 1) & (gaps >= _SHORTEST_BREAK) & (gaps <= 2 * _WEEK)):
        start, end = days[report : report + 2]
        week, before = (rates.loc[last - _WEEK + 1 : last].mean() for last in (start, start - _WEEK))
        growth = np.nan_to_num(np.log((week + 1) / (before + 1)) / _WEEK)
        expected = week * np.exp(growth * (np.arange(gaps[report]) + 1 + (_WEEK - 1) / 2))
        # The daily reports after it, if any, show a surge that goes on.
        after = rates[gaps == 1].loc[end + 1 : end + _WEEK].mean()
        one_day, total = np.fmax(expected[-1], after), expected.sum()
        # A total varies less than one day's count, so the line between them lies nearer to it, in logs.
        line = max(one_day ** (1 / 3) * total ** (2 / 3), one_day + 3 * np.sqrt(one_day + 1))
        if total > 2 * one_day and reported[report] > line:
            rates[end] /= gaps[report]
            whole.append(report)
    return np.array(whole, dtype=int)


def usual_gaps(gaps: np.ndarray) -> np.ndarray:
    """The usual gap around each report: the commonest, or another once it has held three times running."""
    usual = int(np.bincount(gaps).argmax())
    rhythm = np.full(len(gaps), usual)
    same = np.flatnonzero((gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2]))
    steady = [start for start in same if gaps[start] >= _WEEK or gaps[start] in (1, usual)]
    for number, start in enumerate(steady):
        rhythm[start if number else 0 :] = gaps[start]
    return rhythm


def _roughness(counts: np.ndarray, covered: np.ndarray, ends: np.ndarray) -> float:
    """How unevenly the daily rate runs, if each count covers that many days."""
    rates, middles = np.log((counts + 0.5) / covered), ends - (covered - 1) / 2
    between = (middles[1:-1] - middles[:-2]) / (middles[2:] - middles[:-2])
    expected = rates[:-2] + between * (rates[2:] - rates[:-2])
    return float(np.square(rates[1:-1] - expected).sum())
