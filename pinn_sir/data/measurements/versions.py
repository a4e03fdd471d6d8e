"""Tables of dated values in every version that was published, and what they held on a day."""

import numpy as np
import pandas as pd

READING_COLUMNS = ["date", "days", "value", "limit", "denominator", "water_flow", "site"]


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
