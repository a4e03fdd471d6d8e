"""How counts developed from one version of the data to the next, laid out by version, age and weekday."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pinn_sir.data.triangle import Triangle
from pinn_sir.observation.periods import day_numbers

# Days, or half a year. Later revisions are not foreseen, and older versions are not learned from.
_LONGEST_DELAY_DAYS = 182
_MEMORY_DAYS = 182
# Versions: half a year of weekly ones. Monthly ones reach back as many.
_FEWEST_STEPS = 26
# Days between versions, or two months, up to which a date's wait for the next one is told apart.
_LONGEST_CYCLE = 62
# Ages at which so little of all change is still to come are taken as complete.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True, eq=False)
class Development:
    """A triangle on an even run of versions. A date's age is the number of versions since its first."""

    # The day of each version, counted from 1970, back to the oldest date. The arrays hold the last of them.
    days: np.ndarray
    # The usual days between versions: 1, or about 7 or more.
    step: float
    # (version, age, the date's weekday): the count as it stood.
    counts: np.ndarray
    # False for a version that is missing from the run, or precedes the first.
    published: np.ndarray
    # The age that the arrays begin at, which is the newest date's.
    youngest: int
    # The index of the oldest age that any count has reached.
    oldest: int

    @cached_property
    def compared(self) -> np.ndarray:
        """Whether each version can be set against the one before."""
        return np.append(False, self.published[1:] & self.published[:-1])

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Each count before and after a version took it to its next age. Zero where either is missing."""
        compared = self.compared[:, None, None]
        return np.roll(self.counts, 1, axis=0)[:, :-1] * compared, self.counts[:, 1:] * compared

    def versions_in(self, days: float, fewest: float) -> float:
        """A span of time in versions. Where versions are sparse, `fewest` keeps enough to learn from."""
        return max(days / self.step, fewest)

    def nearby_ages(self, width: float) -> np.ndarray:
        """Weights between ages, for smoothing. Ages 1 and 2 differ about as much as 10 and 15."""
        position = np.log1p(np.arange(self.counts.shape[1]))
        return np.exp(-0.5 * ((position[:, None] - position) / width) ** 2)

    def place(self, dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """Where each date stands in the latest version: its index among the ages, and its weekday."""
        day = day_numbers(dates)
        age = len(self.days) - 1 - np.searchsorted(self.days, day) - self.youngest
        _, ages, cycle = self.counts.shape
        return age.clip(0, ages - 1), _weekday(day, self.days, cycle)


def develop(
    triangle: Triangle, dates: pd.DatetimeIndex, unusual: pd.DatetimeIndex | None = None
) -> Development:
    """Lay out a triangle for learning about `dates`. `unusual` versions count as missing."""
    changes, wanted = triangle.changes, day_numbers(dates)
    count = changes["count"].to_numpy(dtype=float)
    day, known = (day_numbers(changes[name])[count != 0] for name in ("date", "report_date"))
    count = count[count != 0]
    days, published, step = _even_run(day_numbers(triangle.versions), day.min(initial=wanted.min()))
    if unusual is not None:
        published &= ~np.isin(days, day_numbers(unusual))
    youngest = len(days) - 1 - int(np.searchsorted(days, wanted.max()))
    versions = min(len(days), max(round(_MEMORY_DAYS / step), 2 * _FEWEST_STEPS))
    skipped = len(days) - versions

    birth = np.searchsorted(days, day) + youngest - skipped
    age = (np.searchsorted(days, known) - skipped - birth).clip(0)
    start = int(published.argmax()) - skipped
    if _lacks_history(birth + age - start, age, count):
        day, birth, age, count = (values[birth >= start] for values in (day, birth, age, count))
    first = max(start, 0)
    revision = (birth + age > first) & (age > 0)
    ages = _ages_that_change(age[revision], count[revision], step)

    cycle = _cycle(wanted, step)
    kept = (age < ages) & (birth > -ages) & (birth < versions)
    by_birth = np.zeros((versions + ages, ages, cycle))
    np.add.at(by_birth, (birth[kept] + ages, age[kept], _weekday(day[kept], days, cycle)), count[kept])
    version, age = np.ogrid[:versions, :ages]
    counts = by_birth.cumsum(axis=1)[version - age + ages, age].clip(0)
    oldest = versions - 1 - int(birth.min(initial=versions - 1))
    return Development(days, step, counts, published[skipped:], youngest, oldest)


def _cycle(dates: np.ndarray, step: float) -> int:
    """The days of a reporting week, or those between versions where that is longer."""
    spacing = np.median(np.diff(dates)) if len(dates) > 1 else 1
    if step > 8 and step > 1.5 * spacing:
        return min(round(step), _LONGEST_CYCLE)
    return 7 if spacing < 28 else 1


def _weekday(day: np.ndarray, versions: np.ndarray, cycle: int) -> np.ndarray:
    """A date's place in the cycle. In one longer than a week, that is its wait for the next version."""
    if cycle <= 7:
        return day % cycle
    following = versions[np.searchsorted(versions, day).clip(max=len(versions) - 1)]
    return (following - day).clip(0, cycle - 1).astype(int)


def _lacks_history(version: np.ndarray, age: np.ndarray, count: np.ndarray) -> bool:
    """Whether the first version brings no more for old dates than the next ones do.

    The file was then cut by report date, and the dates before it lack their early reports.
    """
    old = (age >= 2) & (age >= version + 1) & (version >= 0)
    brought = np.bincount(version[old], np.abs(count[old]), minlength=4)
    return bool(brought[0] < 2.5 * np.median(brought[1:4]))


def _even_run(versions: np.ndarray, earliest: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The versions' days with the gaps filled, whether each was published, and the usual step."""
    step = float(np.median(np.diff(versions)[-_FEWEST_STEPS:])) if len(versions) > 1 else 1.0
    # Versions on some weekdays only are daily ones, with a weekday pattern.
    step = 1.0 if step < 5 else step
    before = versions[0] - step * np.ceil(max(versions[0] - earliest, 0) / step + 1)
    known = np.append(before, versions)
    steps = np.maximum(np.round(np.diff(known) / step), 1).astype(int)
    position = np.append(0, steps.cumsum())
    days = np.interp(np.arange(position[-1] + 1), position, known).round()
    short_gap = np.append(False, np.diff(known)[1:] < 7)
    published = np.isin(days, versions) | np.append(False, np.repeat(short_gap, steps))
    return days, published, step


def _ages_that_change(age: np.ndarray, count: np.ndarray, step: float) -> int:
    longest = max(round(_LONGEST_DELAY_DAYS / step), _FEWEST_STEPS)
    moved = np.bincount(age, np.abs(count), minlength=longest)[:longest]
    to_come = moved[::-1].cumsum()[::-1]
    return max(int((to_come > _NEGLIGIBLE * to_come[0]).sum()), 2)
