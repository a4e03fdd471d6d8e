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

Kind = Literal["dip", "deep dip", "catch-up", "surge"]


class Break(NamedTuple):
    """The reports from `first` up to, but without, `stop` depart from the trend."""

    # After a "catch-up" dip, the missing counts came in: those reports are part of the run.
    kind: Kind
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


class _Run:
    """At least `length` reports from `first` on, and the next ones until they are halfway back."""

    def __init__(self, trends: _Trends, first: int, length: int) -> None:
        self.trends, self.first = trends, first
        # These go on to the last report.
        self.counts, self.expected = trends.counts[first:], trends.expected[first, trends.exists[first]]
        gap = self.ratio(0, length) - 1
        while length < len(self.counts) and (self.ratio(length, length + 1) - 1) / gap > 0.5:
            length += 1
        self.length, self.days = length, trends.days[first, :length]
        self.miss, self.low = abs(trends.miss[first, length - 1]), trends.miss[first, length - 1] < 0
        # The misses of as long runs that ended before this one.
        before = slice(max(first - length + 1, 0))
        self.earlier = np.abs(trends.miss[before, length - 1][trends.has_trend[before]])
        self.has_past, self.deviation = len(self.earlier) >= 2, _ASSUMED_DEVIATION
        if self.has_past:
            # A normal's 80% of sizes lie within 1.28 deviations. Few misses tell that only roughly.
            self.deviation = max(np.quantile(self.earlier, 0.8) / 1.28, 0.8) * (1 + 1 / len(self.earlier))
        # The number of reports over which the step is measured.
        few = self.expected[:length].cumsum() <= _STEP_CASES
        self.opening = max(int(((self.days <= _STEP_DAYS) | few).sum()), 1)

    def judge(self) -> Break | None:
        """The break, if the run is too sudden for the series, and does not go on as an epidemic would."""
        if not self._can_be_told():
            return None
        if length := self._catch_up():
            return Break("catch-up", self.first, self.first + length, self.expected[:length])
        step = self._step()
        if (kind := self._kind(step)) is None:
            return None
        first, stop = self.first, self.first + self.length
        if self.length < len(self.counts):
            if np.log(self.ratio(self.length, None)) / np.log(self.ratio(0, self.length)) > 0.5:
                # The later reports have not come halfway back, so they are part of it.
                return _Run(self.trends, first, len(self.counts)).judge()
        elif self._compounds(step):
            return None
        elif kind == "deep dip":
            first = self._lead_in()
        return Break(kind, first, stop, self.trends.expected[first, : stop - first])

    def ratio(self, start: int, stop: int | None) -> float:
        """The count over the expected one, in some of the reports from the first on."""
        return float((self.counts[start:stop].sum() + 0.5) / (self.expected[start:stop].sum() + 0.5))

    def _can_be_told(self) -> bool:
        """Whether there are enough cases, and something to compare the run with."""
        gap = abs(self.counts[: self.length].sum() - self.expected[: self.length].sum())
        if gap < _FEWEST_CASES or (self.low and self.trends.week_before[self.first] < _FEWEST_BEFORE):
            return False
        if self.has_past or not self.low or self.trends.sparse or self.first < 7:
            return self.has_past
        # A daily run that is also a dip beside the same weekdays before is no mere weekend.
        run, counts = self.first + np.arange(min(self.length, 7)), self.trends.counts
        return bool(counts[run].sum() < _SHALLOW_DIP * counts[run - 7].sum())

    def _catch_up(self) -> int:
        """The number of reports in a dip and in the surplus that makes up for it, or 0."""
        length, balance = self.length, (self.counts - self.expected).cumsum()
        clear = self.low and self.miss > self.deviation * _DEVIATIONS / 2
        if not clear or length == len(balance) or self.ratio(0, length) > _SHALLOW_DIP + 0.1:
            return 0
        stop, missing = length + 1, -balance[length - 1]
        # The catch-up goes on while each report makes up a tenth of what was missing.
        while stop < len(balance) and balance[stop - 1] < min(0, balance[stop] - missing / 10):
            stop += 1
        surplus, usual = balance[stop - 1] + missing, self.expected[length:stop].sum()
        # Reports that stay high show a real rise.
        if stop < len(balance) and self.ratio(stop, None) > 1 + surplus / usual / 2:
            return 0
        days = self.trends.days[self.first, stop - 1]
        error = np.hypot(_REPORT_ERROR / np.sqrt(stop - length), _TREND_ERROR * days)
        # The clearer the dip, the less clear its catch-up need be.
        deviations = max(1.5 * _DEVIATIONS * self.deviation - self.miss, self.deviation)
        needed = max(deviations * np.sqrt(usual + (error * usual) ** 2), 0.25 * usual)
        return stop if needed < surplus < 3 * missing else 0

    def _step(self) -> float:
        """The opening's rate over that of the trend, the last reports or the week's median: the mildest.

        A turn of the trend is no step, so the run must be as far from the last reports as from their trend.
        """
        trends, first = self.trends, self.first
        before = slice(max(first - (1 if trends.sparse else 7), 0), first)
        rates, exposure = trends.counts[before] / trends.exposure[before], trends.exposure[first:]
        levels = np.array([rates[-_STEP_DAYS:].mean(), np.median(rates)]) * exposure[: self.opening].sum()
        steps = [self.ratio(0, self.opening), *(self.counts[: self.opening].sum() + 0.5) / (levels + 0.5)]
        return max(steps) if self.low else min(steps)

    def _kind(self, step: float) -> Kind | None:
        """None if the miss or the step is too small, or the run too long."""
        deep = step < _DEEP_DIP
        abrupt = step < _SHALLOW_DIP if self.low else step > _SURGE
        # Unless it is deep, the series must never have missed by as much.
        unheard_of = deep or (self.has_past and self.miss >= self.earlier.max())
        brief = self.length == 1 or self.days[-1] <= (_LONGEST_DEEP_DIP if deep else _LONGEST_OTHER_BREAK)
        if abrupt and unheard_of and brief and self.miss >= _DEVIATIONS * self.deviation:
            return "deep dip" if deep else "dip" if self.low else "surge"
        return None

    def _compounds(self, step: float) -> bool:
        """Whether the run draws ever further away from the trend, as after a change in transmission."""
        if self.length < 2 * self.opening:
            return False
        drift = self.ratio(self.length - self.opening, self.length) / self.ratio(0, self.opening)
        return (drift < 1 / _COMPOUNDING and step > _DEEP_DIP / 2) if self.low else drift > _COMPOUNDING

    def _lead_in(self) -> int:
        """Where a dip at the end began, if the days just before it had sunk too, as unfinished counts do."""
        trends, first = self.trends, self.first
        longest = min(_LONGEST_OTHER_BREAK, trends.miss.shape[1])
        for start in range(max(len(trends.counts) - longest, 0), first):
            sunk = trends.counts[start:first] < _SUNK * trends.expected[start, : first - start]
            clear = trends.miss[start, first - start - 1] < -2 * self.deviation
            if sunk.all() and clear and trends.end[first] - trends.start[start] <= 7:
                return start
        return first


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


def are_sparse(spans: np.ndarray) -> bool:
    """From the days that each report covers."""
    return bool(np.median(spans[-10:]) >= SPARSE_DAYS)


def _earliest_break(reports: Increments) -> Break | None:
    skipped = max(len(reports.end) - _HISTORY_REPORTS, 0)
    start, end, counts = recent = Increments(*(part[skipped:] for part in reports))
    if len(end) < 5:
        return None
    sparse = are_sparse(end - start)
    trends = _Trends(recent, sparse=sparse)
    late = np.arange(len(end)) >= len(end) - 3 if sparse else start >= end[-1] - _LONGEST_DEEP_DIP
    # A week of daily reports gives no trend, but a level to fall from.
    falls = (start - start[0] >= 7)[:, None] & (trends.miss < 0) & (not sparse and len(end) >= _FEWEST_DAILY)
    misses = np.where(trends.exists & late[:, None] & (trends.has_trend[:, None] | falls), trends.miss, 0)
    # After a dip, ordinary reports look like a surge, and the other way round. So the earlier one goes first.
    runs = sorted(divmod(int(index), misses.shape[1]) for index in (misses.argmin(), misses.argmax()))
    # Counts that are still filling in sink as a real decline does, but their last one falls off a cliff.
    for first, last in (*runs, (len(counts) - 1, 0)):
        if misses[first, last] and (found := _Run(trends, first, last + 1).judge()):
            return found._replace(first=skipped + found.first, stop=skipped + found.stop)
    return None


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
