"""Find sudden changes of the rate in a linear model, one at a time, each by its Bayes factor."""

from functools import cache
from typing import NamedTuple

import numpy as np

# The deviation of a jump in the log rate: a lockdown about halves transmission.
JUMP_SIZE = 0.45
# A jump takes one day, or is spread over five.
_WIDTHS = (1, 5)
# Before any is seen, one jump is expected in this many days. Each that is found makes the next likelier.
_DAYS_A_JUMP = 100
# Jumps are at least this many days apart on average. Anything more frequent is roughness.
_LEAST_GAP = 10
# In logs, the posterior odds that another jump needs.
_LEAST_ODDS = 0.5
# A jump may be dated this many days from its likeliest day.
_REACH = 7


class Jumps(NamedTuple):
    # The likeliest shape of each, as columns of `jump_shapes`.
    chosen: list[int]
    # For each shape, its chance times the expected square of its size.
    variances: np.ndarray
    # The log of the prior chance of so many jumps, on days that fit about as well as the chosen ones.
    log_prior: float


def jump_shapes(days: int) -> np.ndarray:
    """(day, shape): each day's part in a jump of 1, for every width and middle day."""
    apart = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
    return np.hstack([(apart <= width // 2) / width for width in _WIDTHS])


def find_jumps(values: np.ndarray, effects: np.ndarray) -> Jumps:
    """`values` has standard noise, and `effects` is what each of the `jump_shapes` would add to them."""
    count = effects.shape[1]
    days, pulls, precisions = count // len(_WIDTHS), values @ effects, (effects**2).sum(axis=0)
    chosen: list[int] = []

    @cache
    def overlaps(shape: int) -> np.ndarray:
        return effects[:, shape] @ effects

    @cache
    def evidence(*beside: int) -> tuple[np.ndarray, np.ndarray]:
        """Each shape's log Bayes factor beside some others, and the expected square of its size."""
        others = list(beside)
        shared = np.array([overlaps(other) for other in others]).reshape(-1, count)
        gain = np.linalg.inv(shared[:, others] + np.eye(len(others)) / JUMP_SIZE**2) @ shared
        pull, precision = pulls - pulls[others] @ gain, precisions - (shared * gain).sum(axis=0)
        variance = 1 / (precision.clip(0) + JUMP_SIZE**-2)
        return (pull**2 * variance + np.log(variance / JUMP_SIZE**2)) / 2, (pull * variance) ** 2 + variance

    def log_chance(found: int) -> float:
        return np.log((1 + found) / (days + _DAYS_A_JUMP) / len(_WIDTHS))

    for _ in range(1 + days // _LEAST_GAP):
        factors, _ = evidence(*chosen)
        total = factors.max() + np.log(np.exp(factors - factors.max()).sum())
        if total + log_chance(len(chosen)) < _LEAST_ODDS:
            break
        chosen.append(int(factors.argmax()))
    # The first were dated before the later ones were known, so each is dated again, twice.
    for place in range(len(chosen)):
        chosen[place] = int(evidence(*chosen[:place], *chosen[place + 1 :])[0].argmax())
    variances, log_prior = np.zeros(count), 0.0
    for place in range(len(chosen)):
        factors, squares = evidence(*chosen[:place], *chosen[place + 1 :])
        chosen[place] = int(factors.argmax())
        odds = np.exp(factors - factors.max()) * (
            np.abs(np.arange(count) % days - chosen[place] % days) <= _REACH
        )
        variances += odds / odds.sum() * squares
        log_prior += np.log(odds.sum()) + log_chance(place)
    return Jumps(chosen, variances, log_prior)
