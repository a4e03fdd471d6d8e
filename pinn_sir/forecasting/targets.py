"""What was reported of each target."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.observation.smoothing import fill

WEEK = 7


def daily_counts(cases: Cases, series: str) -> np.ndarray:
    """Each report of a cumulative series, shared evenly among its days. NaN on a day that none covers."""
    counts = np.full(len(cases.dates), np.nan)
    start, end, reported = cases.increments(series)
    if len(end):
        days = np.arange(end[-1] + 1)
        report = np.searchsorted(end, days)
        covered = days > start[report]
        counts[days[covered]] = (reported / (end - start))[report[covered]]
    return counts


def filled(values: np.ndarray) -> np.ndarray:
    """From the first known day on, with straight lines across the gaps and the last value held."""
    return fill(values)[np.isfinite(values).argmax() :]


def weekly_totals(daily: np.ndarray) -> np.ndarray:
    """The total of the seven days that end on each day, from the seventh on."""
    return np.convolve(daily, np.ones(WEEK), mode="valid")


def observed(cases: Cases) -> pd.DataFrame:
    """A column for each target and a row a day. A value that no report settles is NaN, never interpolated."""
    confirmed = pd.Series(cases.series("confirmed"), index=cases.dates)
    unreported = pd.Series(np.isnan(daily_counts(cases, "confirmed")), index=cases.dates)
    return pd.DataFrame(
        {
            "new_cases": confirmed.diff().mask(unreported),
            "weekly_cases": confirmed.diff(WEEK).mask(unreported.rolling(WEEK).sum() > 0),
            "active": cases.series("active"),
            "deaths": cases.series("deaths"),
        }
    )


def report_dates(cases: Cases) -> pd.DatetimeIndex:
    """The days with a report of the cases, or of the active count where that is all there is."""
    return cases.dates[np.isfinite(cases.series("confirmed" if cases.has("confirmed") else "active"))]
