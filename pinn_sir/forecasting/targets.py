"""What was reported of each target."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.smoothing import fill

WEEK = 7


def reported_by_day(cases: Cases, series: str) -> np.ndarray:
    """A count for each date, as reported: forecasts are scored on the days with nothing new too."""
    return np.append(np.nan, daily_counts(cases.increments(series), len(cases.dates) - 1))


def filled(values: np.ndarray) -> np.ndarray:
    """From the first known day on, with straight lines across the gaps and the last value held."""
    return fill(values)[np.isfinite(values).argmax() :]


def weekly_totals(daily: np.ndarray) -> np.ndarray:
    """The total of the seven days that end on each day, from the seventh on."""
    return np.convolve(daily, np.ones(WEEK), mode="valid")


def observed(cases: Cases) -> pd.DataFrame:
    """A column for each target and a row a day. A value that no report settles is NaN, never interpolated."""
    confirmed = pd.Series(cases.series("confirmed"), index=cases.dates)
    unreported = pd.Series(np.isnan(reported_by_day(cases, "confirmed")), index=cases.dates)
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
