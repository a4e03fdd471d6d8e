"""Outages and holidays in data with report dates, where they show in what each version brought."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.data.triangle import Triangle
from pinn_sir.observation.breaks import SPARSE_DAYS, Break, find_break
from pinn_sir.observation.completeness import LARGEST_ERROR, Completeness, learn_completeness
from pinn_sir.observation.lapses import NEAR_SILENCE, Lapse, noun_of

# Days. What a version adds to older dates is a revision, and says nothing of how reporting runs now.
_FRESH_DAYS = 35
# Days after an outage until the counts dated since can tell R_t, as they are the least complete.
_DAYS_TO_RECOVER = 7
# Of the usual arrivals. Over Christmas 2021, German hospitals reported more than this, and little followed.
_HOLIDAYS = 0.4


def allow_for_outage(cases: Cases, series: str) -> tuple[Completeness, Lapse | None]:
    """How complete each of the series' increments is, by its report dates.

    The versions of an outage teach nothing about the delays. Until it has been made up for, the counts that
    it held back are judged as they stood before it. A holiday is only named: fewer are tested then too, so
    much of what is missing never comes.
    """
    triangle, dates = cases.triangles[series], cases.dates[cases.increments(series).end]
    arrivals = _arrivals(triangle, dates)
    found = _outage(arrivals)
    # Where a column says how many reported, that accounts for a fall.
    if found is None or (cases.coverage is not None and arrivals.counts[found.first :].any()):
        return learn_completeness(triangle, dates), None
    before, last = triangle.versions[[found.first, found.stop]]
    unusual = triangle.versions[found.first + 1 : found.stop + 1]
    if found.adds_up(arrivals):
        return learn_completeness(triangle, dates, unusual), None
    earlier, ratio = triangle.known_on(before), found.ratio(arrivals)
    lapse = Lapse(
        max(min(earlier.changes.date.max() + pd.Timedelta(days=1), dates[-1]), dates[0]),
        f"Reporting of {noun_of(series)} fell away after {before:%Y-%m-%d}: by {last:%Y-%m-%d}, "
        f"{arrivals.counts[found.first : found.stop].sum():,.0f} came in, where about "
        f"{found.expected.sum():,.0f} were due.",
        "That looks like an outage or a holiday, so the last counts are in doubt. To end before it, set "
        f"data.as_of={before:%Y-%m-%d}. If the fall is real, state loss.completeness.",
        silent=last == triangle.versions[-1] and ratio < NEAR_SILENCE,
        over=(triangle.versions[-1] - last).days >= _DAYS_TO_RECOVER,
    )
    if found.kind != "catch-up" and ratio > (_HOLIDAYS if (last - before).days > 1 else NEAR_SILENCE):
        return learn_completeness(triangle, dates), None if found.is_over(arrivals) else lapse
    held_back = dates <= triangle.known_on(last).changes.date.max()
    return _as_before(
        earlier, triangle, dates, held_back, learn_completeness(triangle, dates, unusual)
    ), lapse


def _as_before(
    earlier: Triangle,
    triangle: Triangle,
    dates: pd.DatetimeIndex,
    held_back: np.ndarray,
    learned: Completeness,
) -> Completeness:
    """Give the dates that were `held_back` the shares that lead to the final counts expected `earlier`."""
    then, now = (each.counts().reindex(dates).to_numpy() for each in (earlier, triangle))
    known = int(np.flatnonzero(np.isfinite(then)).max(initial=0)) + 1
    stood = learn_completeness(earlier, dates[:known]).of(np.arange(len(dates)).clip(max=known - 1))
    growth = np.nan_to_num(now / np.where(then > 0, then, np.nan), nan=1.0)
    share, own = np.minimum(stood.share * growth, np.maximum(stood.share, 1)), stood.overdispersion
    # The later dates are expected to match the last week before them, but their counts get little weight.
    week = slice(dates.searchsorted(dates[known - 1] - pd.Timedelta(days=6)), known)
    level = (np.nansum(then[week]) + 0.5) / max(stood.share[week].sum(), 0.1)
    share[known:], own[known:] = (np.nan_to_num(now[known:]) / level).clip(0, 1), LARGEST_ERROR**2
    return Completeness(
        np.where(held_back, share, learned.share),
        np.where(held_back, own, learned.overdispersion),
        np.vstack([stood.errors * held_back, learned.errors * ~held_back]),
        np.where(held_back, stood.withdrawn, learned.withdrawn),
        stood.warnings,
    )


def _arrivals(triangle: Triangle, dates: pd.DatetimeIndex) -> Increments:
    """What each version after the first added to the recent dates."""
    day, changes = (triangle.versions - triangle.versions[0]).days.to_numpy(), triangle.changes
    step = max(np.diff(day)[-1:].sum(), (dates[-1] - dates[-2:][0]).days)
    delays, age = (changes.report_date - changes.date).dt.days, (triangle.versions[-1] - dates[-1]).days
    # Where versions go on after the last date, only delays that the last one can have are compared.
    shortest = age if age >= delays.min() + step else 0
    if len(day) < 2 or shortest > _FRESH_DAYS / 2 or (shortest and _are_sparse(day)):
        return Increments(day[:0], day[:0], np.zeros(0))
    # Sparse versions are judged by their new dates alone, as their revisions can outweigh those.
    fresh = ~changes.date.duplicated() if _are_sparse(day) else delays.between(shortest, _FRESH_DAYS)
    added = changes[fresh].groupby("report_date")["count"].sum().reindex(triangle.versions[1:], fill_value=0)
    return Increments(day[:-1], day[1:], added.to_numpy().clip(0))


def _outage(arrivals: Increments) -> Break | None:
    """The last versions that brought too little. Among sparse ones, the next version makes up for it."""
    size = len(arrivals.counts)
    # A silence can outlast what `find_break` looks at, so it is judged by its first versions.
    stop = int(np.flatnonzero(arrivals.counts).max(initial=-1)) + 4
    found = find_break(Increments(*(part[:stop] for part in arrivals)))
    if found is None or found.kind == "surge":
        return None
    if found.stop == stop:
        return found._replace(stop=size, expected=np.resize(found.expected, size - found.first))
    return None if _are_sparse(arrivals.end) and (found.kind != "deep dip" or found.stop < size) else found


def _are_sparse(days: np.ndarray) -> bool:
    return bool(np.median(np.diff(days)[-10:]) >= SPARSE_DAYS)
