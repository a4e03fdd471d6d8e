"""The chain ladder: how a count changes from each age to the next, as it could be known at each version.

Of a count at one age, some arrived with that version; of the count before, some was withdrawn. Both are
shares, so a count that grows from nothing is no special case.
"""

from typing import NamedTuple

import numpy as np

from pinn_sir.observation.development import Development

P = dict(half=21.0, slow=42.0, cap=300.0, wk=3.0, tau0=0.3, least=3.0, smooth=0.15, kd=5.0)
_LARGEST_SHARE = 1 - 1e-6


class Ladder(NamedTuple):
    """By (version, age, weekday), what was expected to happen from that age on."""

    # The log of the count so far over the final count.
    log_share: np.ndarray
    # Less the log of the share of the count so far that will stand.
    withdrawal: np.ndarray


def chain_ladder(development: Development) -> Ladder:
    """Each version's estimate uses that version and the earlier ones alone."""
    counts, published = development.counts, development.published
    compared = np.append(False, published[1:] & published[:-1])[:, None, None]
    after, before = counts[:, 1:] * compared, np.roll(counts, 1, axis=0)[:, :-1] * compared
    arrival = _hazard((after - before).clip(0), after, development)
    withdrawal = _hazard((before - after).clip(0), before, development)
    return Ladder(_still_to_come(withdrawal - arrival), _still_to_come(withdrawal))


def _still_to_come(steps: np.ndarray) -> np.ndarray:
    return np.pad(steps[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1), (0, 0)))


def _hazard(moved: np.ndarray, total: np.ndarray, development: Development) -> np.ndarray:
    """-log(1 - moved / total) by age and weekday, drawn towards the pattern of age times reporting day."""
    if not moved.any():
        return moved
    # Beyond a few hundred, a larger count says no more about habits, and a past peak would drown the present.
    weight = 1 / (1 + total.sum(axis=2, keepdims=True) / P["cap"])
    half_life = max(P["half"] / development.step, P["least"])
    moved, total = (_recent_sum(weight * values, half_life) for values in (moved, total))
    by_age = _ratio(moved.sum(axis=2, keepdims=True), total.sum(axis=2, keepdims=True))
    usual = 1 - (1 - by_age) ** _reporting_day_effect(moved, by_age * total, development)
    variance = usual * (1 - usual) * total
    excess = ((moved - usual * total) ** 2 - variance / 2).sum(axis=(1, 2), keepdims=True)
    spread = (excess.clip(0) + P["tau0"] ** 2 * 100) / ((variance**2).sum(axis=(1, 2), keepdims=True) + 100)
    trust = spread * variance / (1 + spread * variance)
    share = usual + trust * (_ratio(moved, total) - usual)
    return -np.log1p(-share.clip(0, _LARGEST_SHARE))


def _reporting_day_effect(moved: np.ndarray, expected: np.ndarray, development: Development) -> np.ndarray:
    """How much more than usual moves on the weekday on which each age and weekday is reported."""
    _, ages, weekdays = moved.shape
    if development.step > 1 or weekdays == 1:
        return np.ones(1)
    age, weekday = np.ogrid[:ages, :weekdays]
    dated = (weekday - age) % weekdays
    found, usual = (values[:, age, dated].sum(axis=1) + P["wk"] for values in (moved, expected))
    return (found / usual)[:, (weekday + age) % weekdays]


def _recent_sum(values: np.ndarray, half_life: float) -> np.ndarray:
    sums, kept = values.copy(), 0.5 ** (1 / half_life)
    for version in range(1, len(sums)):
        sums[version] += kept * sums[version - 1]
    return sums


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return (part / np.maximum(whole, 1e-12)).clip(0, _LARGEST_SHARE)
