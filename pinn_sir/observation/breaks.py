"""Find an abrupt break from the trend among the last reports of a series.

Each run of reports is compared with the trend of the reports before it, and its miss with the misses of the
series' earlier runs. No fit is used, so a series that often turns fast is held to its own standard.
"""

from typing import Literal, NamedTuple

import numpy as np

from pinn_sir.data.cases import Increments
from pinn_sir.data.repairing.backlogs import DAYS_TO_TELL

# The limits here were tuned on the simulated and real series of scripts/benchmarks/benchmark_lapses.py.
# Reports that usually cover this many days or more have no weekday pattern.
SPARSE_DAYS = 5
# A report is compared with at most this many earlier ones.
_HISTORY_REPORTS = 140
# Robust standard deviations, of the series' earlier misses, by which a run must miss.
_DEVIATIONS = 3.3
# The deviation assumed of a daily series too short to have earlier misses. Only deep dips are sought there,
_ASSUMED_DEVIATION = 1.3
# and only among at least this many reports.
_FEWEST_DAILY = 12
# Cases by which a run must miss. One household can make a smaller difference.
_FEWEST_CASES = 20
# Cases in the week before a dip. A smaller cluster may well end at a stroke.
_FEWEST_BEFORE = 70
# As shares of the expected count. Transmission seldom halves at a stroke, but it may well fall by two fifths.
_DEEP_DIP = 0.52
_SHALLOW_DIP = 0.62
# Days below this share just before a deep dip are part of it.
_SUNK = 0.8
# Transmission seldom doubles at a stroke either.
_SURGE = 2.0
# A dip and its catch-up add up if their sum is within this factor of the trend.
_ADDS_UP = 1.15
# Days. A break that has lasted longer is taken to be the epidemic's.
_LONGEST_DEEP_DIP = 14
_LONGEST_OTHER_BREAK = 7
# Days at the start of a run over which its step is measured. Later ones would add a change of trend.
_STEP_DAYS = 3
# Among small counts it is measured over this many expected cases, which tell it to about a sixth.
_STEP_CASES = 100
# A run whose end lies this factor further from the trend than its start is a change in transmission.
_COMPOUNDING = 1.35
# Standard deviations in logs, before scaling to the series: of one report, and of the trend per day ahead.
_REPORT_ERROR = 0.08
_TREND_ERROR = 0.012
# The part of the last week's growth that is expected to go on.
_DAMPING = 0.8


class Break(NamedTuple):
    """The reports from `first` up to, but without, `stop` depart from the trend."""

    # After a "catch-up" dip, the missing counts came in: those reports are part of the run.
    kind: Literal["dip", "deep dip", "catch-up", "surge"]
    first: int
    stop: int
    # The count that the trend expects of each report of the run.
    expected: np.ndarray

    def is_over(self, reports: Increments) -> bool:
        """Whether it adds up, or ordinary reports have followed for three days or as long as it lasted."""
        end = reports.end[self.stop - 1]
        followed = reports.end[-1] - end >= min(DAYS_TO_TELL, end - reports.start[self.first])
        return bool(followed) or self.adds_up(reports)

    def ratio(self, reports: Increments) -> float:
        """The run's count over the expected one."""
        return float((reports.counts[self.first : self.stop].sum() + 0.5) / (self.expected.sum() + 0.5))

    def adds_up(self, reports: Increments) -> bool:
        return self.kind == "catch-up" and 1 / _ADDS_UP < self.ratio(reports) < _ADDS_UP


class _Trends:
    """Row s of each (s, k) array looks ahead from the reports before report s, to report s + k."""

    def __init__(self, reports: Increments, *, sparse: bool) -> None:
        start, end, self.counts = reports
        self.start, self.end, size = start, end, len(end)
        exposure = (end - start) * (1.0 if sparse else _weekday_factors(reports))
        middle, rows = (start + end) / 2, np.arange(size)
        totals = np.pad(np.cumsum([self.counts, exposure, exposure * middle], axis=1), ((0, 0), (1, 0)))

        def window(stop: np.ndarray, days: int) -> tuple[np.ndarray, ...]:
            """The first report, count, daily rate and mean day of about `days` before report `stop`."""
            first = np.minimum(np.searchsorted(start, start[stop] - days), stop - 1).clip(0)
            count, length, moment = totals[:, stop] - totals[:, first] + [[0.5], [1e-9], [0]]
            return first, count, count / length, moment / length

        first, count, rate, day = window(rows, 7)
        _, count_before, rate_before, day_before = window(first, 7)
        chance = 1 / count + 1 / count_before
        # Between small counts, a change is mostly chance.
        growth = _DAMPING * np.log(rate / rate_before) / np.maximum(day - day_before, 1) / (1 + 10 * chance)
        self.has_trend = start[first] - start[0] >= 7

        ahead = rows[:, None] + np.arange(3 if sparse else _LONGEST_DEEP_DIP + _STEP_DAYS)
        self.exists, ahead = ahead < size, ahead.clip(max=size - 1)
        reach = middle[ahead] - day[:, None]
        growth = np.where(self.has_trend, growth, 0)[:, None]
        self.expected = rate[:, None] * exposure[ahead] * np.exp((growth * reach).clip(-3, 3))
        self.exposure, self.sparse, self.week_before = exposure, sparse, count
        self.days = end[ahead] - start[:, None]

        # The miss of each run, from report s to report s + k, in standard deviations of a smooth series.
        found, expected = self.counts[ahead].cumsum(axis=1), self.expected.cumsum(axis=1)
        variance = (
            ((found + 0.5) * (expected + 0.5)) ** -0.5
            + 2 / count[:, None]
            + _REPORT_ERROR**2 / np.arange(1, ahead.shape[1] + 1)
            + (_TREND_ERROR * (reach + reach[:, :1]) / 2) ** 2
        )
        self.miss = np.log((found + 0.5) / (expected + 0.5)) / np.sqrt(variance)

    def ratio(self, first: int, part: slice) -> float:
        """The count over the expected one, in a `part` of the reports that begin with `first`."""
        expected = self.expected[first, self.exists[first]]
        return float((self.counts[first:][: len(expected)][part].sum() + 0.5) / (expected[part].sum() + 0.5))

    def lasts(self, first: int, length: int) -> int:
        """The length of a run together with the next reports, for as long as they are not halfway back."""
        gap = self.ratio(first, slice(length)) - 1
        while (
            length < self.exists[first].sum()
            and (self.ratio(first, slice(length, length + 1)) - 1) / gap > 0.5
        ):
            length += 1
        return length

    def steps(self, first: int, length: int) -> list[float]:
        """A run's daily rate over that of the trend, of the last few reports, and of the week's median."""
        run, before = slice(first, first + length), slice(max(first - (1 if self.sparse else 7), 0), first)
        rates = self.counts[before] / self.exposure[before]
        levels = np.array([rates[-_STEP_DAYS:].mean(), np.median(rates)]) * self.exposure[run].sum()
        return [self.ratio(first, slice(length)), *(self.counts[run].sum() + 0.5) / (levels + 0.5)]

    def is_below_last_week(self, first: int, length: int) -> bool:
        """Whether a daily run is also a dip beside the same weekdays before, and so is no mere weekend."""
        if self.sparse or first < 7:
            return False
        run = np.arange(first, first + min(length, 7))
        return bool(self.counts[run].sum() < _SHALLOW_DIP * self.counts[run - 7].sum())

    def earlier_misses(self, first: int, length: int) -> np.ndarray:
        """The sizes of the misses of as long runs that ended before report `first`."""
        before = slice(max(first - length + 1, 0))
        return np.abs(self.miss[before, length - 1][self.has_trend[before]])


def find_break(reports: Increments) -> Break | None:
    """The break that began in the last two weeks, or among the last three sparse reports, if there is one."""
    found = _earliest_break(reports)
    if found is None or not found.is_over(reports):
        return found
    # One that is over must not hide a later one, as Christmas might the New Year.
    counts = reports.counts.copy()
    counts[found.first : found.stop] = found.expected
    later = _earliest_break(reports._replace(counts=counts))
    return later if later and later.first >= found.stop else found


def _earliest_break(reports: Increments) -> Break | None:
    skipped = max(len(reports.end) - _HISTORY_REPORTS, 0)
    start, end, counts = recent = Increments(*(part[skipped:] for part in reports))
    if len(end) < 5:
        return None
    sparse = bool(np.median((end - start)[-10:]) >= SPARSE_DAYS)
    trends = _Trends(recent, sparse=sparse)
    late = np.arange(len(end)) >= len(end) - 3 if sparse else start >= end[-1] - _LONGEST_DEEP_DIP
    # A week of daily reports gives no trend, but a level to fall from.
    falls = (start - start[0] >= 7)[:, None] & (trends.miss < 0) & (not sparse and len(end) >= _FEWEST_DAILY)
    misses = np.where(trends.exists & late[:, None] & (trends.has_trend[:, None] | falls), trends.miss, 0)
    # After a dip, ordinary reports look like a surge, and the other way round. So the earlier one goes first.
    runs = sorted(divmod(int(index), misses.shape[1]) for index in (misses.argmin(), misses.argmax()))
    # Counts that are still filling in sink as a real decline does, but their last one falls off a cliff.
    for first, last in (*runs, (len(counts) - 1, 0)):
        if misses[first, last] and (found := _judge(trends, first, trends.lasts(first, last + 1))):
            return found._replace(first=skipped + found.first, stop=skipped + found.stop)
    return None


def _judge(trends: _Trends, first: int, length: int) -> Break | None:
    """The break, if this run is too sudden for the series, and does not go on as an epidemic would."""
    earlier, miss = trends.earlier_misses(first, length), abs(trends.miss[first, length - 1])
    gap = abs(trends.counts[first : first + length].sum() - trends.expected[first, :length].sum())
    days, low = trends.days[first, :length], trends.miss[first, length - 1] < 0
    if gap < _FEWEST_CASES or (len(earlier) < 2 and not (low and trends.is_below_last_week(first, length))):
        return None
    deviation = _ASSUMED_DEVIATION
    if len(earlier) >= 2:
        # A normal's 80% of sizes lie within 1.28 deviations. Few misses tell that only roughly.
        deviation = max(np.quantile(earlier, 0.8) / 1.28, 0.8) * (1 + 1 / len(earlier))
    if low and trends.week_before[first] < _FEWEST_BEFORE:
        return None
    # The clearer the dip, the less clear its catch-up need be.
    needed = deviation * np.clip(1.5 * _DEVIATIONS - miss / deviation, 1, None)
    if low and miss > deviation * _DEVIATIONS / 2 and (stop := _catch_up(trends, first, length, needed)):
        return Break("catch-up", first, first + stop, trends.expected[first, :stop])
    if miss < _DEVIATIONS * deviation:
        return None

    # A turn of the trend is no step, so the run must be as far from the last reports as from their trend.
    few = trends.expected[first, :length].cumsum() <= _STEP_CASES
    opening = slice(max(int(((days <= _STEP_DAYS) | few).sum()), 1))
    steps = trends.steps(first, opening.stop)
    step = max(steps) if low else min(steps)
    deep = step < _DEEP_DIP
    if not (step < _SHALLOW_DIP if low else step > _SURGE):
        return None
    # Nor is it a break if the series has missed by as much before, unless it is deep.
    if not deep and (len(earlier) < 2 or miss < earlier.max()):
        return None
    if length > 1 and days[-1] > (_LONGEST_DEEP_DIP if deep else _LONGEST_OTHER_BREAK):
        return None
    if first + length < len(trends.counts):
        after = trends.ratio(first, slice(length, None))
        if np.log(after) / np.log(trends.ratio(first, slice(length))) > 0.5:
            # The reports have not come halfway back, so the break is not over.
            whole = min(len(trends.counts) - first, trends.miss.shape[1])
            return _judge(trends, first, whole) if whole > length else None
    elif length >= 2 * opening.stop:
        drift = trends.ratio(first, slice(length - opening.stop, length)) / steps[0]
        if (drift < 1 / _COMPOUNDING and step > _DEEP_DIP / 2) if low else drift > _COMPOUNDING:
            return None
    kind: Literal["dip", "deep dip", "surge"] = "deep dip" if deep else "dip" if low else "surge"
    stop = first + length
    first = _lead_in(trends, first, stop, deviation) if deep and stop == len(trends.counts) else first
    return Break(kind, first, stop, trends.expected[first, : stop - first])


def _lead_in(trends: _Trends, first: int, stop: int, deviation: float) -> int:
    """Where a dip at the end began, if the days just before it had sunk too, as unfinished counts do."""
    for start in range(max(stop - _LONGEST_OTHER_BREAK, 0), first):
        run = slice(first - start)
        if stop - start <= trends.miss.shape[1] and trends.end[first] - trends.start[start] <= 7:
            sunk = trends.counts[start:first] < _SUNK * trends.expected[start, run]
            if sunk.all() and trends.miss[start, first - start - 1] < -2 * deviation:
                return start
    return first


def _catch_up(trends: _Trends, first: int, length: int, needed: float) -> int:
    """The number of reports in a dip and in the surplus of `needed` deviations that makes up for it, or 0."""
    expected = trends.expected[first, trends.exists[first]]
    balance = (trends.counts[first:][: len(expected)] - expected).cumsum()
    if len(balance) <= length or trends.ratio(first, slice(length)) > _SHALLOW_DIP + 0.1:
        return 0
    stop, missing = length + 1, -balance[length - 1]
    # The catch-up goes on while each report makes up a tenth of what was missing.
    while stop < len(balance) and balance[stop - 1] < 0 and balance[stop] - balance[stop - 1] > missing / 10:
        stop += 1
    surplus, usual = balance[stop - 1] + missing, expected[length:stop].sum()
    # Reports that stay high show a real rise.
    if stop < len(balance) and trends.ratio(first, slice(stop, None)) > 1 + surplus / usual / 2:
        return 0
    error = np.hypot(_REPORT_ERROR / np.sqrt(stop - length), _TREND_ERROR * trends.days[first, stop - 1])
    noise = np.sqrt(usual + (error * usual) ** 2)
    return stop if max(needed * noise, 0.25 * usual) < surplus < 3 * missing else 0


def _weekday_factors(reports: Increments) -> np.ndarray:
    """For each report, the usual daily rate of those that end on its weekday, over that of their weeks."""
    start, end, counts = reports
    edges, totals = np.append(start[0], end), np.append(0, counts.cumsum())
    centre = end.clip(edges[0] + 4, edges[-1] - 3)
    around = (np.interp(centre + 3, edges, totals) - np.interp(centre - 4, edges, totals)) / 7
    usual = around * (end - start)
    factors = np.ones(7)
    for weekday in range(7):
        # The last eight weeks, without the lowest and the highest, which may be the break itself.
        same = np.flatnonzero(end % 7 == weekday)[-8:]
        same = same[np.argsort((counts[same] + 0.5) / (usual[same] + 0.5))][1:-1]
        # Large weeks count alike, and few cases in all leave the factor near 1.
        weight = 1 / (1 + usual[same] / 100)
        factors[weekday] = (weight @ counts[same] + 8) / (weight @ usual[same] + 8)
    return factors[end % 7]
