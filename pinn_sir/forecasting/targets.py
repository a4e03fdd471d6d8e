"""What was reported of each target."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import pandas as pd

from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases
from pinn_sir.data.regions import Regions
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.readings import weekly_means
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.series import own_series
from pinn_sir.observation.smoothing import fill

WEEK = 7
# The series that are counted by day and by week, and the word for each in a target's name.
COUNTED = {"confirmed": "cases", "admissions": "admissions", "deaths": "deaths"}
# The target of each kind of reading: its mean over seven days.
READINGS = {"share": "weekly_share", "concentration": "weekly_concentration"}
# The built-in targets, the most telling first. Those of a model's own series follow.
TARGETS = (
    *(f"{span}_{word}" for word in COUNTED.values() for span in ("new", "weekly", "period")),
    *("active", "deaths", *READINGS.values()),
)
# A series or a region whose reports end more days than this before the others' is not forecast.
STALE_DAYS = 4 * WEEK
# The rhythm of reporting is judged on this many of the last reports.
RECENT_REPORTS = 9
# Reports this many days apart, from the first number to the second, are monthly.
_MONTH = (28, 31)


def count_targets(series: str) -> tuple[str, str, str]:
    """The names of a cumulative series' count in a day, in a week and in a reporting period."""
    word = COUNTED.get(series, series)
    return f"new_{word}", f"weekly_{word}", f"period_{word}"


def target_rank(target: str) -> int:
    return TARGETS.index(target) if target in TARGETS else len(TARGETS)


def main_series(cases: Cases) -> str:
    """The series whose reports date a forecast. Counts go first, unless readings have long outlasted them."""
    own = (name for name in cases.names if name not in (*SERIES, *OPTIONAL_SERIES))
    names = [*filter(cases.has, ("confirmed", "active", "admissions", "deaths", *own)), *cases.readings]
    if cases.readings:
        since = _last_reading(cases) - pd.Timedelta(days=STALE_DAYS)
        return next(name for name in names if report_dates(cases, name)[-1] >= since)
    return names[0] if names else "active"


def _last_reading(cases: Cases) -> pd.Timestamp:
    return max((rows["date"].iat[-1] for rows in cases.readings.values()), default=cases.dates[0])


def main_target(targets: Iterable[str]) -> str | None:
    """The one that headlines and figures of many regions show. A weekly total goes before a day's count."""
    return min(targets, key=lambda name: (name.startswith("new_"), target_rank(name)), default=None)


def counted_series(model: Model, main: str) -> list[str]:
    """Those that are forecast by day and by week, where the data have them. Deaths must be the `main` one."""
    own = [name for name in own_series(model) if not model.level(name)]
    return [name for name in dict.fromkeys([*COUNTED, *own]) if name != "deaths" or name == main]


def usual_gap(reports: pd.DatetimeIndex) -> float:
    """The usual days between the last reports."""
    return float(np.median(np.diff(reports[-RECENT_REPORTS:]) / np.timedelta64(1, "D")))


def period_days(ends: pd.DatetimeIndex, gap: float) -> np.ndarray:
    """The length of the reporting period that ends on each day, where reports are `gap` days apart."""
    if not _MONTH[0] <= gap <= _MONTH[1]:
        return np.full(len(ends), round(gap))
    following = ends + pd.Timedelta(days=1)
    return (following - (following - pd.DateOffset(months=1))).days.to_numpy()


def reported_by_day(cases: Cases, series: str) -> np.ndarray:
    """A count for each date, as reported: forecasts are scored on the days with nothing new too."""
    return np.append(np.nan, daily_counts(cases.increments(series), len(cases.dates) - 1))


def filled(values: np.ndarray) -> np.ndarray:
    """From the first known day on, with straight lines across the gaps and the last value held."""
    return fill(values)[np.isfinite(values).argmax() :]


def weekly_totals(daily: np.ndarray) -> np.ndarray:
    """The total of the seven days that end on each day, from the seventh on."""
    return np.convolve(daily, np.ones(WEEK), mode="valid")


def observed(
    cases: Cases | Regions, model: Model = SIR, series: str | None = None, total: str | None = None
) -> pd.DataFrame:
    """A column for each target and a row a day. A value that no report settles is NaN, never interpolated.

    The rows of several regions are indexed by location and date, and `total` names their sum. `series` is
    the main one, where a hub asks for it.
    """
    tables = {name: _observed(member, model, series) for name, member in cases.members.items()}
    if total is not None:
        # Readings do not add up, so the total has only those that the file gives for it.
        tables[total] = sum_of_counts(tables.values())
        if given := getattr(cases, "total", {}).get(total):
            tables[total] = tables[total].assign(**_observed_readings(given))
    table = pd.concat(tables, names=["location", "date"])
    return table if cases.kind else table.droplevel("location")


def sum_of_counts(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return reduce(pd.DataFrame.add, tables).drop(columns=READINGS.values(), errors="ignore")


def _observed(cases: Cases, model: Model, main: str | None) -> pd.DataFrame:
    columns, dates, spans = {}, cases.dates, [np.array(1), np.array(WEEK)]
    dating = main_series(cases)
    if len(reports := report_dates(cases, dating)) > 1 and (gap := usual_gap(reports)) > WEEK:
        spans.append(period_days(dates, gap))
    for name in counted_series(model, main or dating):
        if name == "confirmed" or cases.has(name):
            so_far, unreported = cases.series(name), np.isnan(reported_by_day(cases, name)).cumsum()
            for target, span in zip(count_targets(name), spans, strict=False):
                before = np.arange(len(dates)) - span
                whole = (before >= 0) & (unreported == unreported[before.clip(0)])
                columns[target] = np.where(whole, so_far - so_far[before.clip(0)], np.nan)
    levels = {name: cases.series(name) for name in ("active", "deaths", *model.levels)}
    return pd.DataFrame(columns | levels | _observed_readings(cases), dates)


def _observed_readings(cases: Cases) -> dict[str, pd.Series]:
    """Each week's mean, on the days on which a reading ends."""
    return {
        READINGS[name]: weekly_means(rows, name).reindex(report_dates(cases, name))
        for name, rows in cases.readings.items()
    }


def report_dates(cases: Cases, series: str | None = None) -> pd.DatetimeIndex:
    """The default is the main series."""
    series = series or main_series(cases)
    if series in cases.readings:
        return pd.DatetimeIndex(cases.readings[series]["date"].unique())
    return cases.dates[np.isfinite(cases.series(series))]


def round_date(cases: Cases | Regions) -> pd.Timestamp:
    """The day that a forecast starts from: the last report, or whole weeks later where readings go on."""
    last = all_report_dates(cases)[-1]
    later = max((_last_reading(member) - last).days for member in cases.members.values())
    return last + pd.Timedelta(weeks=max(min(later, STALE_DAYS), 0) // WEEK)


def all_report_dates(cases: Cases | Regions) -> pd.DatetimeIndex:
    """The days on which any region has a report."""
    members = list(cases.members.values())
    days = pd.DatetimeIndex(np.unique(np.concatenate([report_dates(member) for member in members])))
    # Where there are too few, this says so.
    return days if len(days) > 1 else report_dates(to_last_report(members[0]))


def to_last_report(cases: Cases) -> Cases:
    reports = report_dates(cases)
    if reports.empty:
        raise InputError(
            f"{cases.name}: a forecast needs counts, shares or concentrations, and there are none "
            f"up to {cases.dates[-1]:%Y-%m-%d}. Name their column, for example data.columns.confirmed=HEADER."
        )
    if (reports[-1] - reports[0]).days < WEEK:
        raise InputError(
            f"{cases.name}: the reports from {reports[0]:%Y-%m-%d} to {reports[-1]:%Y-%m-%d} cover less than "
            "the week that a forecast needs. Give more days, or a later origin."
        )
    return cases if reports[-1] == cases.dates[-1] else cases.between(cases.dates[0], reports[-1])
