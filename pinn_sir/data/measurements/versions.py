"""Tables of dated values in every version that was published, and what they held on a day."""

import numpy as np
import pandas as pd

READING_COLUMNS = ["date", "days", "value", "limit", "denominator", "water_flow", "site"]
_WEEK = np.timedelta64(7, "D")
# Readings are taken to be revised for this long after their date.
_SETTLING = 2 * _WEEK
# The last so many revisions show what the next will be.
_REVISIONS = 10


def known_on(rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """A row without an `as_of` counts as known on its date."""
    return rows[rows.as_of.fillna(rows.date) <= day]


def latest(rows: pd.DataFrame) -> pd.DataFrame:
    """For each date and site, the rows of the last version that has any."""
    newest = rows.groupby(["date", "site"]).as_of.transform("max")
    return rows[~(rows.as_of < newest)].drop(columns="as_of").reset_index(drop=True)


def within(rows: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """The rows whose days all come after `first`, as those of a count's rise do, and up to `last`."""
    return rows[(day_before(rows) >= first) & (rows.date <= last)]


def day_before(rows: pd.DataFrame) -> pd.Series:
    """The day before the first that each row covers."""
    return rows.date - rows.days.to_numpy(np.int64).astype("timedelta64[D]")


def revisions(rows: pd.DataFrame, versions: pd.DataFrame) -> np.ndarray:
    """For each of the latest `rows`, the median factor by which those of its age in weeks were revised."""
    factors, now = np.ones(len(rows)), versions.as_of.max()
    if versions.as_of.hasnans:
        return factors
    young = versions[(versions.as_of - versions.date < _SETTLING) & (versions.as_of <= now - _SETTLING)]
    pairs = (
        young[young.value > 0].sort_values("as_of").merge(rows, on=["date", "site"], suffixes=("", "_now"))
    )
    pairs = pairs.dropna(subset="value_now")
    ratios, then = (pairs.value_now / pairs.value).to_numpy(), (pairs.as_of - pairs.date).to_numpy() // _WEEK
    ages = (now - rows.date).to_numpy() // _WEEK
    for age in np.unique(then):
        if len(seen := ratios[then == age][-_REVISIONS:]) > 1:
            factors[ages == age] = np.median(seen)
    return factors
