"""The days that each report of a cumulative series covers."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Increments

# One report ties together all the windows that it spans, so the cost grows with the cube of this.
LONGEST_INTERVAL = 63
# A report this large after days of nothing shows that those days went unreported.
_BATCH = 10
# Cases that were due within a week of zeros. Even at half that, chance gives none once in 20,000 times.
_DUE = 20


def reporting_periods(
    cases: Cases, series: str, open_from: float = np.inf, *, planned: bool = False
) -> Increments:
    """The increments, with days on which a total was merely carried forward joined to the next report.

    Reports from the day `open_from` on are known to be still filling in, and stay as they are.
    What is `planned`, as doses are, can start and stop at a stroke, so only a week's silence is joined.
    """
    start, end, counts = cases.increments(series)
    start, keep = start.copy(), counts >= 0
    positive = np.flatnonzero((counts > 0) & (end < open_from))
    for before, report in zip(np.append(-1, positive), positive, strict=False):
        quiet = slice(before + 1, report)
        span = end[report] - start[before + 1]
        longest = 7 * (before >= 0) if planned else LONGEST_INTERVAL
        if report > before + 1 and counts[report] >= max(_BATCH, 2 * span) and span <= longest:
            start[report], keep[quiet] = start[before + 1], False
    may_stop = len(positive) and np.isinf(open_from) and not planned
    if may_stop and _stops_dead(start, end, counts, positive[-1]):
        keep[positive[-1] + 1 :] = False
    keep &= end - start <= LONGEST_INTERVAL
    return Increments(start[keep], end[keep], counts[keep])


def _stops_dead(start: np.ndarray, end: np.ndarray, counts: np.ndarray, last: int) -> bool:
    """Whether the zeros after report `last` are too sudden to be true, and so have not come in yet."""
    fortnight, week = ((end > end[last] - days) & (end <= end[last]) for days in (14, 7))
    rate, latest_rate = (counts[part].sum() / (end - start)[part].sum() for part in (fortnight, week))
    due = latest_rate * min(end[-1] - end[last], 7)
    return bool(rate >= _BATCH or (np.mean(counts[fortnight] > 0) > 0.9 and due >= _DUE))


def coverage_of(cases: Cases, reports: Increments) -> np.ndarray:
    """The share of the reporters behind each report, or its relative denominator. 1 where none is given."""
    if cases.coverage is None:
        return np.ones(len(reports.end))
    daily = pd.Series(cases.coverage).bfill().ffill().fillna(1).to_numpy()
    row, day = days_within(reports.start, reports.end)
    mean = np.bincount(row, daily[day + 1], len(reports.end)) / (reports.end - reports.start)
    # Cases from no reporter at all cannot be scaled up, and stay as they are.
    return np.where((mean > 0) | (reports.counts == 0), mean, 1)


def daily_counts(reports: Increments, days: int) -> np.ndarray:
    """The count of each of the `days` after the first, a report shared among its days. NaN where unknown."""
    daily = np.full(days, np.nan)
    row, day = days_within(reports.start, reports.end)
    daily[day] = (reports.counts / (reports.end - reports.start))[row]
    return daily


def days_within(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every day from `start[i]` to just before `end[i]`, each beside its i."""
    lengths = end - start
    row = np.repeat(np.arange(len(start)), lengths)
    return row, np.arange(len(row)) + (start - np.cumsum(lengths) + lengths)[row]


def day_numbers(dates: pd.DatetimeIndex | pd.Series) -> np.ndarray:
    """Counted from 1970. Sums of these are much quicker than those of dates."""
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)
