"""Days, weeks and months as arrays of ordinals."""

from datetime import date

import numpy as np
import pandas as pd

UNIX_ZERO = date(1970, 1, 1).toordinal()


def to_dates(days: np.ndarray) -> pd.DatetimeIndex:
    since_1970 = (days.astype(np.int64) - UNIX_ZERO).astype("datetime64[D]")
    return pd.DatetimeIndex(since_1970.astype("datetime64[us]"), name="date")


def rhythm(days: np.ndarray, until: int = 0) -> np.ndarray:
    """Every day, week or month, whichever some sorted days keep to, up to the last of them or to `until`."""
    days = days.astype(np.int64)
    every_day = np.arange(days[0], max(days[-1], until) + 1)
    dates = to_dates(every_day)
    for monthly in (dates.is_month_end, dates.is_month_start):
        if len(days) > 1 and monthly[days - days[0]].all():
            return every_day[monthly]
    step = int(np.gcd.reduce(np.diff(days))) if len(days) > 2 else 1
    return every_day[:: step if step % 7 == 0 else 1]


def iso(day: float) -> str:
    return date.fromordinal(int(day)).isoformat()


def distinct_days(moments: np.ndarray) -> np.ndarray:
    """The days on which there is a moment, in order."""
    days = moments[np.isfinite(moments)].astype(np.int64)
    first = days.min() if len(days) else 0
    return first + np.flatnonzero(np.bincount(days - first))


def usual_gap(moments: np.ndarray) -> float:
    days = distinct_days(moments)
    return float(np.median(np.diff(days))) if len(days) > 1 else np.inf


def period_ends(starts: np.ndarray) -> np.ndarray:
    """The last days of the months, weeks or other even periods that begin on these days."""
    return month_ends(starts) if are_firsts(starts) else starts + np.floor(usual_gap(starts)) - 1


def are_firsts(moments: np.ndarray) -> bool:
    return bool(to_dates(distinct_days(moments)).is_month_start.all())


def month_ends(firsts: np.ndarray) -> np.ndarray:
    return firsts + to_dates(np.nan_to_num(firsts, nan=UNIX_ZERO)).days_in_month.to_numpy() - 1
