"""Work out how many days each per-report count covers, and which days no report covers."""

import numpy as np
import pandas as pd

from pinn_sir.data.settings import SERIES_OF, DataSettings
from pinn_sir.data.text import Remarks, plural

_WEEK = 7
# Gaps rarer than this are missed reports, whatever the counts after them.
_RARE = 0.1
# Between counts as small as this, a zero is likely.
_FEW = 5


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
    if dates:
        shown = ", ".join(dates[:3]) + (" and later" if len(dates) > 3 else "")
        remarks.warnings.append(
            f"{role} is missing on {plural(len(dates), 'day')}: {shown}. Those days are unknown, "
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
