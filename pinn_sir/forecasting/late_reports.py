"""The counts that the last days will have once their reports are in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.forecasting.targets import COUNTED, WEEK, reported_by_day
from pinn_sir.observation.lapses import Lapse
from pinn_sir.observation.periods import daily_counts, days_within
from pinn_sir.observation.reports import completeness_of, series_reports

# The variance, in logs, of a count about that of a week before.
_WEEKLY_CHANGE = 0.1
# A count is as good as final within this share.
_SETTLED = 0.03
AT_FULL_COVERAGE = (
    "The predicted counts are those at full coverage, or at the median denominator. Reported ones may differ."
)


class Completed(NamedTuple):
    """A value for each date. `daily` is NaN where unknown, and `error` is its standard deviation."""

    daily: np.ndarray
    error: np.ndarray
    warnings: tuple[str, ...] = ()
    # A lapse in reporting that leaves the last counts in doubt.
    lapse: Lapse | None = None

    @property
    def weekly_error(self) -> float:
        """Of the last week's total, as a share of it. The days' errors go together."""
        return float(self.error[-WEEK:].sum() / (np.nansum(self.daily[-WEEK:]) + 1))


def complete(cases: Cases, series: str, shares: Sequence[float] | None) -> Completed:
    """The counts stay as they are, unless `shares`, report dates or a lapse in reporting say otherwise."""
    daily = reported_by_day(cases, series)
    error = np.zeros(len(daily))
    found = series_reports(cases, series, shares or None)
    reports, completeness, lapse = found
    if lapse:
        first = cases.dates.get_loc(lapse.since)
        daily[first:] = daily_counts(reports, len(daily) - 1)[first - 1 :]
    variance = completeness.deviation**2
    rows, days = days_within(reports.start, reports.end)
    unsettled = (completeness.share[rows] != 1) | (variance[rows] > 0)
    for row, day in zip(rows[unsettled], days[unsettled] + 1, strict=True):
        share, reported = completeness.share[row], max(daily[day], 0)
        span = reports.end[row] - reports.start[row]
        scaled = reported / share if share else 0.0
        earlier = daily[day - WEEK] if day >= WEEK and daily[day - WEEK] >= 0 else scaled
        # A small share says little of the rest, which is then judged by the week before.
        doubt = variance[row] + 1 / (share * (span * earlier + 1) + 1e-9)
        trust = _WEEKLY_CHANGE / (_WEEKLY_CHANGE + doubt)
        expected = trust * scaled + (1 - trust) * earlier
        daily[day] = max(reported + (1 - share) * expected, 0)
        unseen = abs(1 - share) * expected / span
        misjudged = share * variance[row] + (1 - share) ** 2 * trust * doubt
        error[day] = np.sqrt(unseen + misjudged * expected**2)
    if lapse and lapse.silent:
        # Each day after the last report repeats the week before, and is known no better than its own size.
        for day in range(max(reports.end[-1] + 1, WEEK), len(daily)):
            daily[day] = error[day] = daily[day - WEEK]
    doubts: tuple[str, ...] = (lapse.message,) if lapse and not lapse.over else ()
    doubts += (AT_FULL_COVERAGE,) if cases.coverage is not None else ()
    return Completed(daily, error, completeness.warnings + doubts, found.open_lapse)


def settled(cases: Cases | Regions, shares: Sequence[float] | None = None) -> Cases | Regions:
    """Without the last counts while they are far from final, so that no forecast is scored on them."""
    return cases.with_each(lambda member: _settled(member, shares))


def _settled(cases: Cases, shares: Sequence[float] | None) -> Cases:
    table = cases.table.copy()
    for series in COUNTED:
        if cases.has(series) and (shares or series in cases.triangles):
            completeness, _ = completeness_of(cases, series, shares or None)
            final = cases.increments(series).end[np.abs(completeness.share - 1) < _SETTLED]
            table.loc[cases.dates[final.max(initial=0) + 1 :], [series, f"{series}_raw"]] = np.nan
    return replace(cases, table=table)
