"""How a count changes from each age to the next, as it could be known at each version.

Of a count at one age, some arrived with that version; of the count before, some was withdrawn. Both are
shares, so a count that grows from nothing is no special case.
"""

from typing import NamedTuple

import numpy as np

from pinn_sir.observation.ladder.development import Development

# The weights and half-lives were tuned on the German admissions of scripts/benchmarks/benchmark_nowcast.py.
# Half-lives, each as (days, fewest versions): of lasting habits, and of two recent paces of reporting.
_HABITS = (60, 8)
_PACES = ((10, 3), (2, 1))
# Cases. A larger count says no more about habits, and a past peak would drown the present.
_AMPLE_COUNT = 3000
# Prior weights, in cases that moved: of a steady pace, and of a weekday like any other.
_STEADY_PACE = 10
_ORDINARY_WEEKDAY = 3
# The prior deviation of a weekday's log odds from the pattern, and its weight in squared cases.
_USUAL_DEPARTURE = 0.3
_DEPARTURE_WEIGHT = 100
# The prior, worth this many cases, that no more than this share of a count arrives with one version.
_PRIOR_COUNT = 10
_USUAL_MOST = 0.5
_LARGEST_SHARE = 1 - 1e-6


class Ladder(NamedTuple):
    """By (version, age, weekday), what was expected to happen from that age on, as cumulative hazards."""

    # Of the final count, exp(-arrival) is in already. Of the count so far, exp(-withdrawal) will stand.
    arrival: np.ndarray
    withdrawal: np.ndarray

    def at(self, *index: np.ndarray | int) -> "Ladder":
        return Ladder(self.arrival[index], self.withdrawal[index])

    @property
    def log_share(self) -> np.ndarray:
        return self.withdrawal - self.arrival

    @property
    def unsettled(self) -> np.ndarray:
        """The part of a count that is still to arrive or be withdrawn. Errors in log share scale with it."""
        return -np.expm1(-self.arrival - self.withdrawal)


def chain_ladder(development: Development) -> tuple[Ladder, np.ndarray]:
    """The ladder of lasting habits, and how its `arrival` would change at each recent pace of reporting."""
    before, after = development.steps
    arrived = _habitual((after - before).clip(0), after, development)
    withdrawn = _habitual((before - after).clip(0), before, development)
    arrival, withdrawal = _hazard(arrived, after, development), _hazard(withdrawn, before, development)
    paces = [_pace(arrived, after, arrival, development, half_life) for half_life in _PACES]
    # A step at which nearly everything arrives is set by the calendar, not by the pace.
    changes = np.array([_still_to_come(arrival.clip(max=2) * (pace - 1)) for pace in paces])
    return Ladder(_still_to_come(arrival), _still_to_come(withdrawal)), changes


def _habitual(moved: np.ndarray, total: np.ndarray, development: Development) -> np.ndarray:
    """Cut a rare large revision, such as a change of definition, to twice what one week in five has seen."""
    rate = (moved.sum(axis=2) / (total.sum(axis=2) + 10)) @ development.nearby_ages(0.5)[:-1, :-1]
    compared = int(development.compared.sum())
    weeks = compared / development.versions_in(7, 1)
    limit = 2 * np.sort(rate, axis=0)[-min(compared, max(round(weeks / 5), 2))]
    return moved * np.minimum(1, limit / np.maximum(rate, 1e-12))[:, :, None]


def _hazard(moved: np.ndarray, total: np.ndarray, development: Development) -> np.ndarray:
    """-log(1 - moved / total) by age and weekday, drawn towards the pattern of age times reporting day."""
    if not moved.any():
        return moved
    weight = 1 / (1 + total.sum(axis=2, keepdims=True) / _AMPLE_COUNT)
    half_life = development.versions_in(*_HABITS)
    moved, total = _recent_sum(weight * moved, half_life), _recent_sum(weight * total, half_life)
    seen = total.sum(axis=2, keepdims=True)
    by_age = _share(moved.sum(axis=2, keepdims=True), seen)
    # A few counts that all came late do not show that every count does.
    by_age -= (by_age - _USUAL_MOST).clip(0) * _PRIOR_COUNT / (_PRIOR_COUNT + seen)
    usual = 1 - (1 - by_age) ** _reporting_day_effect(moved, by_age * total, development)

    # Fading weights leave a sum about half the variance of a plain count.
    chance = usual * (1 - usual) * total
    excess = ((moved - usual * total) ** 2 - chance / 2).sum(axis=(1, 2), keepdims=True).clip(0)
    information = (chance**2).sum(axis=(1, 2), keepdims=True)
    departure = (excess + _DEPARTURE_WEIGHT * _USUAL_DEPARTURE**2) / (information + _DEPARTURE_WEIGHT)
    trust = departure * chance / (1 + departure * chance)
    share = usual + trust * (_share(moved, total) - usual)
    return -np.log1p(-share.clip(0, _LARGEST_SHARE))


def _reporting_day_effect(moved: np.ndarray, expected: np.ndarray, development: Development) -> np.ndarray:
    """How much more than usual moves on the weekday on which each age and weekday is reported."""
    _, ages, weekdays = moved.shape
    if development.step > 1:
        return np.ones(1)
    age, weekday = np.ogrid[:ages, :weekdays]
    dated = (weekday - age) % weekdays
    found, usual = (values[:, age, dated].sum(axis=1) + _ORDINARY_WEEKDAY for values in (moved, expected))
    return (found / usual)[:, (weekday + age) % weekdays]


def _pace(
    arrived: np.ndarray,
    total: np.ndarray,
    hazard: np.ndarray,
    development: Development,
    half_life: tuple[int, int],
) -> np.ndarray:
    """What has lately arrived at about each age, over what the lasting habits expect."""
    near, versions = development.nearby_ages(1.0)[:-1, :-1], development.versions_in(*half_life)
    found = _recent_sum(arrived.sum(axis=2), versions) @ near
    expected = (_recent_sum(total, versions) * -np.expm1(-hazard)).sum(axis=2) @ near
    return ((found + _STEADY_PACE) / (expected + _STEADY_PACE))[:, :, None]


def _still_to_come(steps: np.ndarray) -> np.ndarray:
    return np.pad(steps[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1), (0, 0)))


def _recent_sum(values: np.ndarray, half_life: float) -> np.ndarray:
    sums, kept = values.copy(), 0.5 ** (1 / half_life)
    for version in range(1, len(sums)):
        sums[version] += kept * sums[version - 1]
    return sums


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return (part / np.maximum(whole, 1e-12)).clip(0, _LARGEST_SHARE)
