"""Lapses in reporting near the end of a series: what they mean for its reports, and what to tell the user."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.data.text import plural
from pinn_sir.observation.breaks import Break, find_break
from pinn_sir.observation.completeness import LARGEST_ERROR, Completeness
from pinn_sir.observation.periods import coverage_of

# Days. A pause up to half again as long as one in these last weeks is the series' habit.
_HABIT_DAYS = 56
# Below this share of the expected count, a series counts as silent.
NEAR_SILENCE = 0.1
# The 95% quantile of a standard normal. Both readings of a break should lie within the 90% band.
_Z95 = 1.645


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
        f"The {noun_of(series)} stop dead after {date}.",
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
    looks = {"catch-up": "a dip and its catch-up", "surge": "a backlog"}.get(found.kind, "incomplete")
    summary = (
        f"Reporting of {noun_of(series)} looks {'' if looks == 'incomplete' else 'like '}{looks}: {when} "
        f"{counts.sum():,.0f}, where the reports before suggest about {found.expected.sum():,.0f}."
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
    silent = end[-1] == periods.end[-1] and counts.sum() < NEAR_SILENCE * found.expected.sum()
    return Lapse(since, summary, cure, bool(silent))


def noun_of(series: str) -> str:
    return "cases" if series == "confirmed" else series
