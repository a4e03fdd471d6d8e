"""Tables of dated values in every version that was published, and what they held on a day."""

from collections import defaultdict
from collections.abc import Iterator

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
    dates = rows.date.to_numpy()
    known = rows.as_of.to_numpy() if "as_of" in rows else dates
    return rows[np.where(np.isnat(known), dates, known) <= day.to_datetime64()]


def latest(rows: pd.DataFrame) -> pd.DataFrame:
    """For each date and site, the rows of the last version that has any."""
    sites, names = pd.factorize(rows.site)
    groups = pd.factorize(rows.date.to_numpy())[0] * len(names) + sites
    known = rows.as_of.to_numpy()
    newest = np.full(groups.max(initial=0) + 1, "NaT", known.dtype)
    np.fmax.at(newest, groups, known)
    kept = rows.take(np.flatnonzero(~(known < newest[groups])))
    del kept["as_of"]
    return kept.reset_index(drop=True)


def within(rows: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """The rows whose days all come after `first`, as those of a count's rise do, and up to `last`."""
    dates = rows.date.to_numpy()
    inside = (dates - _spans(rows) >= first.to_datetime64()) & (dates <= last.to_datetime64())
    return rows if inside.all() else rows[inside]


def day_before(rows: pd.DataFrame) -> pd.Series:
    """The day before the first that each row covers."""
    return rows.date - _spans(rows)


def _spans(rows: pd.DataFrame) -> np.ndarray:
    return rows.days.to_numpy(np.int64).astype("timedelta64[D]")


def revisions(rows: pd.DataFrame, versions: pd.DataFrame) -> np.ndarray:
    """For each of the latest `rows`, the median factor by which those of its age in weeks were revised."""
    factors, known = np.ones(len(rows)), versions.as_of.to_numpy()
    if np.isnat(known).any():
        return factors
    now, lags, values = known.max(), known - versions.date.to_numpy(), versions.value.to_numpy()
    young = np.flatnonzero((lags < _SETTLING) & (known <= now - _SETTLING) & (values > 0))
    young = young[known[young].argsort()]
    # Each early value is set against every replicate of its date and site as it stands now.
    final: dict[tuple[object, str], list[float]] = defaultdict(list)
    for key, value in zip(_keys(rows), rows.value.to_numpy(), strict=True):
        final[key] += [] if np.isnan(value) else [value]
    early = zip(young, _keys(versions.take(young)), strict=True)
    pairs = [(value / values[row], lags[row] // _WEEK) for row, key in early for value in final[key]]
    ratios, then = np.reshape(pairs, (-1, 2)).T
    ages = (now - rows.date.to_numpy()) // _WEEK
    for age in np.unique(then):
        if len(seen := ratios[then == age][-_REVISIONS:]) > 1:
            factors[ages == age] = np.median(seen)
    return factors


def _keys(rows: pd.DataFrame) -> Iterator[tuple[object, str]]:
    return zip(rows.date.to_numpy("datetime64[D]").tolist(), rows.site.tolist(), strict=True)
