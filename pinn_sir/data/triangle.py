"""Counts by the date that they belong to and the date on which they became known."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Triangle:
    """The reporting triangle of one series.

    A row of `changes` says that the `count` of `date` rose by so much, or fell, on `report_date`. Snapshots
    are kept as their differences. Each date has a row, if only of zero, on the day when it was first
    published, so a date without rows is unknown. `versions` are the days on which the data were published.
    """

    changes: pd.DataFrame
    versions: pd.DatetimeIndex

    def known_on(self, day: str | date | np.datetime64) -> "Triangle":
        """Without what was reported after `day`."""
        last = pd.Timestamp(day).to_datetime64()
        known = self.changes.report_date.to_numpy() <= last
        return Triangle(self.changes[known], self.versions[self.versions <= last])

    def until(self, last: pd.Timestamp) -> "Triangle":
        """Without the dates after `last`, but with every later report about the others."""
        kept = self.changes.date.to_numpy() <= last.to_datetime64()
        return self if kept.all() else Triangle(self.changes[kept], self.versions)

    def counts(self) -> pd.Series:
        """The count of each date, as it stands in the last version."""
        dates, codes = np.unique(self.changes["date"].to_numpy(), return_inverse=True)
        sums = np.bincount(codes, self.changes["count"].to_numpy())
        return pd.Series(sums, pd.DatetimeIndex(dates, name="date"), float, name="count")
