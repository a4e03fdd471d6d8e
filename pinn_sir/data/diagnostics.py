"""What looks wrong in a series as a whole, and no repair can safely mend."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.repairing.backlogs import DAYS_TO_TELL
from pinn_sir.data.text import people
from pinn_sir.errors import InputError

_LONG_GAP = 120
_LONG_ILLNESS = 90
# Cases come first, and recoveries weeks later. Deaths may be blank for months because there are none.
_DAYS_UNTIL_THE_FIRST = {"confirmed": 0, "recovered": 21}
_TIMES_THE_PEAK = 10
_SMALLEST_JUMP = 50
_RECENT_REPORTS = 14


def date_warnings(dates: pd.DatetimeIndex) -> Iterator[str]:
    gaps = np.diff(dates).astype("timedelta64[D]").astype(int)
    if len(gaps) > 2 and gaps.max() > max(_LONG_GAP, 10 * np.median(gaps)):
        before, after = dates[gaps.argmax()], dates[gaps.argmax() + 1]
        yield f"There are no rows between {before:%Y-%m-%d} and {after:%Y-%m-%d}. Look for a mistyped date."


def first_report_warnings(table: pd.DataFrame, series: str, role: str) -> Iterator[str]:
    """Counts per report add up from the first one, so the active count inherits what came before it."""
    if series not in _DAYS_UNTIL_THE_FIRST:
        return
    under_way, first = table.index[(table.to_numpy() > 0).any(axis=1)], table[role].first_valid_index()
    if under_way.empty or first is None:
        return
    if (first - under_way[0]).days > _DAYS_UNTIL_THE_FIRST[series]:
        yield (
            f"{role} is blank before {first:%Y-%m-%d}, though other counts begin on {under_way[0]:%Y-%m-%d}. "
            f"The {series} total lacks what came before. If you know it, add it to the first report."
        )


def last_report_warnings(cases: Cases) -> Iterator[str]:
    """They decide today's estimate, and no later day can yet show them to be a slip or a backlog."""
    name = "admissions" if cases.has("admissions") and not cases.has("confirmed") else "confirmed"
    reports = cases.increments(name)
    start, end, counts = (part[reports.counts > 0] for part in reports)
    rates, late = counts / (end - start), end >= len(cases.dates) - DAYS_TO_TELL
    earlier = rates[~late][-_RECENT_REPORTS:]
    if len(earlier) < _RECENT_REPORTS / 2 or not late.any():
        return
    report = np.flatnonzero(late)[rates[late].argmax()]
    if rates[report] > _TIMES_THE_PEAK * earlier.max() and counts[report] >= _SMALLEST_JUMP:
        yield (
            f"{'Cases' if name == 'confirmed' else 'Admissions'} rise by "
            f"{people(counts[report])} on {cases.dates[end[report]]:%Y-%m-%d}, against at most "
            f"{people(earlier.max())} a day before. If that is a slip or a backlog, correct it, or set "
            f"data.end={cases.dates[end[report] - 1]:%Y-%m-%d}"
        )


def recovery_warnings(cases: Cases) -> Iterator[str]:
    """No repair can mend recoveries that keep coming, but are only a small part of the true ones."""
    confirmed, active = cases.series("confirmed"), cases.series("active")
    days = np.flatnonzero(np.isfinite(confirmed + active))
    long_ago = confirmed[days[days <= days.max(initial=0) - _LONG_ILLNESS]]
    if not len(long_ago):
        return
    lingering = active[days[-1]] - (confirmed[days[-1]] - long_ago[-1])
    if lingering < max(100, long_ago[-1] / 4):
        return
    yield (
        f"On {cases.dates[days[-1]]:%Y-%m-%d}, {lingering:,.0f} cases have been active for over "
        f"{_LONG_ILLNESS} days. If most recoveries go unreported, fix the recovery rate instead, "
        "as in model.rates.gamma=0.1."
    )


def require_people(cases: Cases) -> None:
    most = cases.most_people(reinfection=False)
    if 0 < most < 1:
        raise InputError(
            f"{cases.name}: the largest count is {most:.3g}, which is less than one person. "
            "If the numbers are shares of tests or visits, name them as data.columns.share. "
            "If they are shares of the population, set data.per=1 and data.population."
        )
    if cases.population is not None:
        cases.require_population(reinfection=True)
