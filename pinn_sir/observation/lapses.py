"""Lapses in reporting near the end of a series: what they mean for its reports, and what to tell the user.

In one snapshot they show in the counts, and in data with report dates in what each version brought.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.data.text import plural
from pinn_sir.data.triangle import Triangle
from pinn_sir.observation.breaks import Break, are_sparse, find_break
from pinn_sir.observation.completeness import LARGEST_ERROR, Completeness, learn_completeness
from pinn_sir.observation.periods import coverage_of, day_numbers

# Days. A pause up to half again as long as one in these last weeks is the series' habit.
_HABIT_DAYS = 56
# Below this share of the expected count, a series counts as silent.
_NEAR_SILENCE = 0.1
# The 95% quantile of a standard normal. Both readings of a break should lie within the 90% band.
_Z95 = 1.645
# Days. What a version adds to older dates is a revision, and says nothing of how reporting runs now.
_FRESH_DAYS = 35
# Days after an outage until the counts dated since can tell R_t, as they are the least complete.
_DAYS_TO_RECOVER = 7
# Of the usual arrivals. Over Christmas 2021, German hospitals reported more than this, and little followed.
_HOLIDAYS = 0.4


class Lapse(NamedTuple):
    """Reports near the end that show how reporting went, and perhaps not how the epidemic did."""

    # The first day in doubt.
    since: pd.Timestamp
    # One sentence, for a headline.
    summary: str
    # What the user can do about it.
    cure: str
    # Whether nothing, or almost nothing, has been reported since.
    silent: bool = False
    # Whether ordinary reports have followed, so that the last R_t is not in doubt.
    over: bool = False

    @property
    def message(self) -> str:
        return f"{self.summary} {self.cure}"


def find_silence(cases: Cases, series: str, periods: Increments) -> Lapse | None:
    """Zeros after the last of the `periods`, for longer than the series is in the habit of pausing."""
    last, reported = periods.end[-1], cases.increments(series)
    days = reported.end[-1] - last
    longest = (periods.end - periods.start)[periods.end > last - _HABIT_DAYS].max()
    habit = 1.5 * (longest - (reported.end[-1] - reported.start[-1]))
    if days <= max(habit, 0) or reported.counts[reported.end > last].any():
        return None
    date = f"{cases.dates[last]:%Y-%m-%d}"
    return Lapse(
        cases.dates[last + 1],
        f"The {_noun_of(series)} stop dead after {date}.",
        f"Reporting may have stopped, so the zeros since ({plural(days, 'day')}) count as unreported. To "
        f"leave them out, set data.end={date}. If they are true zeros, set loss.completeness=1.",
        silent=True,
    )


def allow_for_break(
    cases: Cases, series: str, periods: Increments
) -> tuple[Increments, Completeness, Lapse | None]:
    """The reports of one snapshot, and how complete each is if the last ones break from the trend.

    A dip and its catch-up become one report. A deep dip is filled up to the trend, and any other break stays
    as reported. Either way the reports share an error that is wide enough for the other reading.
    """
    # A dip that the coverage explains is none.
    coverage = coverage_of(cases, periods).clip(0.01)
    found = find_break(periods._replace(counts=periods.counts / coverage))
    # The fit deals with a surge that is over as with any outlier.
    if found is None or (found.kind == "surge" and found.is_over(periods)):
        return periods, Completeness.from_shares([], cases.dates[periods.end]), None
    run = slice(found.first, found.stop)
    found = found._replace(expected=found.expected * coverage[run])
    lapse = _described(cases, series, periods, found)
    expected, ratio, adds_up = found.expected, found.ratio(periods), found.adds_up(periods)
    if found.kind == "catch-up":
        periods, expected = _joined(periods, run), expected.sum(keepdims=True)
        run = slice(found.first, found.first + 1)
    share, own, shared = np.ones(len(periods.end)), *np.zeros((2, len(periods.end)))
    if lapse.over and not adds_up:
        # The reports on both sides tell the level, so these need no weight.
        share[run], own[run] = ratio, 1.0
    elif not adds_up:
        shared[run] = min(abs(np.log(ratio)) / _Z95, LARGEST_ERROR)
        if ratio < 1 and (found.kind != "dip" or run.stop < len(share)):
            share[run] = periods.counts[run] / expected
    return periods, Completeness(share, own, shared[None], np.zeros(len(share))), lapse


def _joined(periods: Increments, run: slice) -> Increments:
    start, end, counts = (np.delete(part, slice(run.start + 1, run.stop)) for part in periods)
    end[run.start], counts[run.start] = periods.end[run][-1], periods.counts[run].sum()
    return Increments(start, end, counts)


def _described(cases: Cases, series: str, periods: Increments, found: Break) -> Lapse:
    start, end, counts = (part[found.first : found.stop] for part in periods)
    since, before, last = (cases.dates[day] for day in (start[0] + 1, start[0], end[-1]))
    when = f"{last:%Y-%m-%d} has" if len(end) == 1 else f"{since:%Y-%m-%d} to {last:%Y-%m-%d} have"
    looks = {"catch-up": "like a dip and its catch-up", "surge": "like a backlog"}.get(
        found.kind, "incomplete"
    )
    summary = (
        f"Reporting of {_noun_of(series)} looks {looks}: {when} {counts.sum():,.0f}, "
        f"where the reports before suggest about {found.expected.sum():,.0f}."
    )
    if found.is_over(periods):
        treatment = "They count as one report." if found.kind == "catch-up" else "R_t does not follow it."
        return Lapse(since, summary, treatment, over=True)
    cure = (
        f"So the last R_t is in doubt. To drop those reports, set data.end={before:%Y-%m-%d}. "
        "If they are right, set loss.completeness=1."
    )
    if looks == "incomplete":
        cure += (
            " If counts are still coming in, give the shares that are in, oldest first, as in "
            "loss.completeness=[0.9,0.6], or give report dates (data.columns.report_date or as_of)."
        )
    silent = end[-1] == periods.end[-1] and counts.sum() < _NEAR_SILENCE * found.expected.sum()
    return Lapse(since, summary, cure, bool(silent))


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
        f"Reporting of {_noun_of(series)} fell away after {before:%Y-%m-%d}: by {last:%Y-%m-%d}, "
        f"{arrivals.counts[found.first : found.stop].sum():,.0f} came in, where about "
        f"{found.expected.sum():,.0f} were due.",
        "That looks like an outage or a holiday, so the last counts are in doubt. To end before it, set "
        f"data.as_of={before:%Y-%m-%d}. If the fall is real, state loss.completeness.",
        silent=last == triangle.versions[-1] and ratio < _NEAR_SILENCE,
        over=(triangle.versions[-1] - last).days >= _DAYS_TO_RECOVER,
    )
    if found.kind != "catch-up" and ratio > (_HOLIDAYS if (last - before).days > 1 else _NEAR_SILENCE):
        return learn_completeness(triangle, dates), None if found.is_over(arrivals) else lapse
    held_back = dates <= triangle.known_on(last).changes.date.max()
    return _as_before(earlier, triangle, dates, held_back, unusual), lapse


def _as_before(
    earlier: Triangle,
    triangle: Triangle,
    dates: pd.DatetimeIndex,
    held_back: np.ndarray,
    unusual: pd.DatetimeIndex,
) -> Completeness:
    """Give the dates that were `held_back` the shares that lead to the final counts expected `earlier`."""
    learned = learn_completeness(triangle, dates, unusual)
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
    versions, wanted = day_numbers(triangle.versions), day_numbers(dates)
    date, known = day_numbers(triangle.changes["date"]), day_numbers(triangle.changes["report_date"])
    step = max(np.diff(versions)[-1:].sum(), np.diff(wanted)[-1:].sum())
    day, delays, age = versions - versions[0], known - date, versions[-1] - wanted[-1]
    # Where versions go on after the last date, only delays that the last one can have are compared.
    shortest = age if age >= delays.min() + step else 0
    if len(day) < 2 or shortest > _FRESH_DAYS / 2 or (shortest and are_sparse(np.diff(day))):
        return Increments(day[:0], day[:0], np.zeros(0))
    version, fresh = np.searchsorted(versions, known), (shortest <= delays) & (delays <= _FRESH_DAYS)
    if are_sparse(np.diff(day)):
        # Sparse versions are judged by their new dates alone, as their revisions can outweigh those.
        fresh = np.unique(date, return_index=True)[1]
        day = _on_schedule(day, version[fresh], date[fresh])
    added = np.bincount(version[fresh], triangle.changes["count"].to_numpy()[fresh], len(versions))
    return Increments(day[:-1], day[1:], added[1:].clip(0))


def _on_schedule(day: np.ndarray, version: np.ndarray, date: np.ndarray) -> np.ndarray:
    """The versions' days, as far apart as the new dates that they bring.

    A week's count is as large in a version that comes early or late. Next to one that brought no new date,
    the calendar holds.
    """
    newest = np.full(len(day), date.min())
    np.maximum.at(newest, version, date)
    covered = np.diff(np.maximum.accumulate(newest))
    regular = (covered > 0) & np.append(True, covered[:-1] > 0)
    return np.append(0, np.where(regular, covered, np.diff(day)).cumsum())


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
    return (
        None
        if are_sparse(np.diff(arrivals.end)) and (found.kind != "deep dip" or found.stop < size)
        else found
    )


def _noun_of(series: str) -> str:
    return "cases" if series == "confirmed" else series
