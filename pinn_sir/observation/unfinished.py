"""Notice, from one snapshot alone, that its last report looks unfinished."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.observation.periods import daily_counts, reporting_periods

# To be named, a report must fall below these shares of what was expected and of its like a cycle earlier,
_OF_EXPECTED, _OF_EARLIER = 0.7, 0.6
# and miss by this many of the deviations by which the series' earlier reports missed.
_DEVIATIONS = 3.8
# However smooth a series has been, a report may be off by this much.
_LEAST_ERROR = 0.08
_SPARSE_DAYS = 5
_EARLIER_REPORTS = 120


def unfinished_warning(cases: Cases, series: str) -> str | None:
    """A warning with its cures, if the last report is far lower than the series' own noise explains."""
    reports = reporting_periods(cases, series)
    if len(reports.counts) < 3:
        return None
    spans = reports.end - reports.start
    usual_span = np.median(spans[-10:])
    if usual_span < _SPARSE_DAYS:
        counts, cycle, cycles = daily_counts(reports, reports.end[-1]), 7, 5
        dates = cases.dates[1 : len(counts) + 1]
    else:
        counts, cycle, cycles = reports.counts / spans * spans[-1], 1, 2
        dates = cases.dates[reports.end]
    counts = counts[-_EARLIER_REPORTS:]
    if len(counts) < 3 * cycle + 2:
        return None
    expected, miss = _misses(counts, cycle, cycles)
    # The rest of the last week may be unfinished too, so it is no measure of the usual noise.
    earlier = np.abs(miss[:-cycle][np.isfinite(miss[:-cycle])])
    if len(earlier) < 2:
        return None
    deviation = max(np.quantile(earlier, 0.8) / 1.28, 1)
    low = counts[-1] < _OF_EXPECTED * expected[-1] and counts[-1] < _OF_EARLIER * counts[-1 - cycle]
    if not (low and miss[-1] < -_DEVIATIONS * deviation):
        return None
    return _message(series, dates, counts, expected[-1], cycle)


def _misses(counts: np.ndarray, cycle: int, cycles: int) -> tuple[np.ndarray, np.ndarray]:
    """What each report was expected to hold, and its miss in deviations of a smooth series. NaN if unknown.

    A report is expected to stand to the cycle before it as its likes did in the last few cycles.
    """
    series = pd.Series(counts)
    base = series.rolling(cycle).sum().shift()
    lags = range(cycle, cycle * cycles + 1, cycle)
    likes = pd.DataFrame({lag: series.where(base.notna()).shift(lag) for lag in lags}).sum(
        axis=1, min_count=1
    )
    bases = pd.DataFrame({lag: base.where(series.notna()).shift(lag) for lag in lags}).sum(axis=1)
    expected = (base + 1) * (likes + 0.5) / (bases + cycle / 2)
    variance = 1 / (likes + 0.5) + 1 / (base + 1) + 2 / (series + expected + 1) + _LEAST_ERROR**2
    return expected.to_numpy(), np.asarray(np.log((series + 0.5) / (expected + 0.5)) / np.sqrt(variance))


def _message(series: str, dates: pd.DatetimeIndex, counts: np.ndarray, expected: float, cycle: int) -> str:
    fallen = counts[cycle:] < 0.85 * counts[:-cycle]
    # Among sparse reports, an earlier fall is more likely the epidemic's own.
    dropped = 1 if cycle == 1 else int(np.append(fallen[::-1][: 2 * cycle], False).argmin())
    name = "cases" if series == "confirmed" else series
    return (
        f"The last report of {name} looks incomplete: {dates[-1]:%Y-%m-%d} has {counts[-1]:,.0f}, where the "
        f"reports before it suggest about {expected:,.0f}. If counts are still coming in, the last R_t is "
        f"too low. Drop the unfinished reports, as in data.end={dates[-1 - dropped]:%Y-%m-%d} or earlier; "
        "or give the shares of the last counts that are in, oldest first, as in loss.completeness=[0.9,0.6]; "
        "or give report dates (data.columns.report_date or data.columns.as_of) to learn them from."
    )
