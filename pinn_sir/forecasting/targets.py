"""What was reported of each target."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.smoothing import fill

WEEK = 7
# The series that are counted by day and by week, and the word for each in a target's name.
COUNTED = {"confirmed": "cases", "admissions": "admissions", "deaths": "deaths"}
TARGETS = (
    *("new_cases", "weekly_cases", "new_admissions", "weekly_admissions"),
    *("new_deaths", "weekly_deaths", "active", "deaths"),
)


def count_targets(series: str) -> tuple[str, str]:
    return f"new_{COUNTED[series]}", f"weekly_{COUNTED[series]}"


def main_series(cases: Cases) -> str:
    """The series whose reports date a forecast."""
    return next(
        (name for name in ("confirmed", "active", "admissions", "deaths") if cases.has(name)), "active"
    )


def main_target(targets: Iterable[str]) -> str | None:
    """The one that headlines and figures of many regions show. A weekly total goes before a day's count."""
    return min(set(targets), key=lambda name: (name.startswith("new_"), TARGETS.index(name)), default=None)


def each_region(cases: Cases | Regions) -> list[Cases]:
    return [cases] if isinstance(cases, Cases) else list(cases.values())


def reported_by_day(cases: Cases, series: str) -> np.ndarray:
    """A count for each date, as reported: forecasts are scored on the days with nothing new too."""
    return np.append(np.nan, daily_counts(cases.increments(series), len(cases.dates) - 1))


def filled(values: np.ndarray) -> np.ndarray:
    """From the first known day on, with straight lines across the gaps and the last value held."""
    return fill(values)[np.isfinite(values).argmax() :]


def weekly_totals(daily: np.ndarray) -> np.ndarray:
    """The total of the seven days that end on each day, from the seventh on."""
    return np.convolve(daily, np.ones(WEEK), mode="valid")


def observed(cases: Cases | Regions, series: str | None = None, total: str | None = None) -> pd.DataFrame:
    """A column for each target and a row a day. A value that no report settles is NaN, never interpolated.

    The rows of several regions are indexed by location and date, and `total` names their sum. Deaths are
    counted by day and by week only where they are `series`, or all that there is.
    """
    if isinstance(cases, Regions):
        tables = {name: observed(cases[name], series) for name in cases}
        if total is not None:
            tables[total] = reduce(pd.DataFrame.add, tables.values())
        return pd.concat(tables, names=["location", "date"])
    columns = {}
    for name in COUNTED:
        if name in ("confirmed", series or main_series(cases)) or (name == "admissions" and cases.has(name)):
            so_far = pd.Series(cases.series(name), index=cases.dates)
            unreported = pd.Series(np.isnan(reported_by_day(cases, name)), index=cases.dates)
            new, weekly = count_targets(name)
            columns[new] = so_far.diff().mask(unreported)
            columns[weekly] = so_far.diff(WEEK).mask(unreported.rolling(WEEK).sum() > 0)
    return pd.DataFrame(columns).assign(active=cases.series("active"), deaths=cases.series("deaths"))


def report_dates(cases: Cases) -> pd.DatetimeIndex:
    return cases.dates[np.isfinite(cases.series(main_series(cases)))]


def all_report_dates(cases: Cases | Regions) -> pd.DatetimeIndex:
    """The days on which any region has a report."""
    if isinstance(cases, Cases):
        return report_dates(to_last_report(cases))
    days = np.unique(np.concatenate([report_dates(region) for region in cases.values()]))
    return pd.DatetimeIndex(days) if len(days) else all_report_dates(next(iter(cases.values())))


def to_last_report(cases: Cases) -> Cases:
    reports = report_dates(cases)
    if reports.empty:
        raise InputError(
            f"{cases.name}: a forecast needs cases, active counts, admissions or deaths, and there are none "
            f"up to {cases.dates[-1]:%Y-%m-%d}. Name their column, for example data.columns.confirmed=HEADER."
        )
    if (reports[-1] - reports[0]).days < WEEK:
        raise InputError(
            f"{cases.name}: the reports from {reports[0]:%Y-%m-%d} to {reports[-1]:%Y-%m-%d} cover less than "
            "the week that a forecast needs. Give more days, or a later origin."
        )
    return cases if reports[-1] == cases.dates[-1] else cases.between(cases.dates[0], reports[-1])
