"""Shares and concentrations as weekly means, which are forecast like counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.observation.periods import day_numbers, days_within

# The mean count whose chance errors are like a series' noise: the least, one for lack of data, and the most.
_LEAST_COUNT = 5
_USUAL_COUNT = 100
_MOST_COUNT = 10_000
# The median square of the third differences of white noise, over its variance.
_THIRD_DIFFERENCES = 20 * 0.455


class Reading(NamedTuple):
    """`weekly` has a value for each date up to the last reading, NaN where its week has none."""

    weekly: pd.Series
    # The factor that turns it into counts that are about as noisy.
    scale: float
    # The most that it can be: 1 for a proportion.
    ceiling: float

    @classmethod
    def of(cls, cases: Cases, name: str) -> "Reading":
        """With the last readings as they are expected to be once they have been revised."""
        rows = cases.readings[name]
        weekly = weekly_means(cases.as_revised().readings[name], name)
        proportion = name == "share" and rows["value"].max() <= 1
        return cls(weekly, _count_scale(weekly.to_numpy()[::-7]), 1.0 if proportion else np.inf)


def weekly_means(rows: pd.DataFrame, name: str) -> pd.Series:
    """The mean of the readings in the seven days to each date. That of concentrations is geometric.

    A non-detect counts as half its limit. Each site is taken at its usual water flow, and on the scale of
    the site that began first.
    """
    values = np.where(rows["value"].isna(), rows["limit"].to_numpy() / 2, rows["value"])
    if rows["water_flow"].count():
        flows = rows["water_flow"] / rows.groupby("site")["water_flow"].transform("median")
        values *= flows.fillna(1).to_numpy()
    if rows["site"].nunique() > 1:
        values /= _site_factors(rows, _logs(values))
    geometric = name == "concentration"
    values = _logs(values) if geometric else values
    ends, spans = day_numbers(rows["date"]), rows["days"].to_numpy(int)
    dates = pd.date_range(rows["date"].iloc[0] - pd.Timedelta(days=int(spans.max())), rows["date"].iloc[-1])
    last = ends - ends[0] + spans.max()
    row, day = days_within(last + 1 - spans, last + 1)
    sums, counts = (np.bincount(day, x[row]) for x in (np.nan_to_num(values), np.isfinite(values)))
    means = pd.Series(sums / np.where(counts, counts, np.nan)).rolling(7, min_periods=1).mean().to_numpy()
    # A day or two of a longer reading do not make a week.
    recent = np.convolve(np.bincount(last), np.ones(7))[: len(dates)] > 0
    return pd.Series(np.where(recent, np.exp(means) if geometric else means, np.nan), dates)


def _logs(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _site_factors(rows: pd.DataFrame, logs: np.ndarray) -> np.ndarray:
    """From a fit of the `logs` by a level for each week and an offset for each site."""
    weeks = (rows["date"] - rows["date"].iloc[0]).dt.days // 7
    offsets = pd.Series(0.0, rows.index)
    for _ in range(20):
        offsets = (logs - (logs - offsets).groupby(weeks).transform("mean")).groupby(rows["site"])
        offsets = offsets.transform("mean").fillna(0)
    return np.exp(offsets - offsets.iloc[0]).to_numpy()


def _count_scale(weekly: np.ndarray) -> float:
    """The square root of a Poisson count has a variance of a quarter."""
    mean = np.nanmean(weekly) or 1e-4
    squares = np.diff(np.sqrt(weekly), 3) ** 2
    squares = squares[squares > 0]
    count = mean * _THIRD_DIFFERENCES / 4 / np.median(squares) if len(squares) > 2 else _USUAL_COUNT
    return float(np.clip(count, _LEAST_COUNT, _MOST_COUNT) / mean)
