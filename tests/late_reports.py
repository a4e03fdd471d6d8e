"""Simulated reporting triangles, whose true shares are known."""

import numpy as np
import pandas as pd

from pinn_sir.data.triangle import Triangle

FIRST_DAY = pd.Timestamp("2024-01-01")


def report(final, hazard, seed=0, longest=30):
    """Rows of date, report_date and new_cases. `hazard(day, delay)` of what is missing comes on that day."""
    rng, left, day = np.random.default_rng(seed), np.array(final), np.arange(len(final))
    rows = []
    for delay in range(longest + 1):
        came = rng.binomial(left, 1 if delay == longest else hazard(day + delay, delay))
        left = left - came
        dates = FIRST_DAY + pd.to_timedelta(day, unit="D")
        reported = dates + pd.Timedelta(days=delay)
        rows.append(pd.DataFrame({"date": dates, "report_date": reported, "new_cases": came}))
    return pd.concat(rows, ignore_index=True)


def triangle_of(rows, versions=None):
    versions = pd.date_range(rows.report_date.min(), rows.date.max()) if versions is None else versions
    return Triangle(rows.rename(columns={"new_cases": "count"}), versions).known_on(versions[-1])


def snapshots(table):
    """From counts with a row for each date and a column for each version."""
    table = table.fillna(0)
    changes = (table - table.shift(axis=1, fill_value=0)).rename_axis(index="date", columns="report_date")
    rows = changes.stack().rename("count").reset_index()
    return Triangle(rows[rows.date <= rows.report_date], pd.DatetimeIndex(table.columns))
