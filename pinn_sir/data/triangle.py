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
        last = pd.Timestamp(day)
        return Triangle(self.changes[self.changes.report_date <= last], self.versions[self.versions <= last])

    def until(self, last: pd.Timestamp) -> "Triangle":
        """Without the dates after `last`, but with every later report about the others."""
        return Triangle(self.changes[self.changes.date <= last], self.versions)

    def counts(self) -> pd.Series:
        """The count of each date, as it stands in the last version."""
        return self.changes.groupby("date")["count"].sum()
