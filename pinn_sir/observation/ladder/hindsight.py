"""Learn from how the ladder's past estimates have turned out: how to follow drift, and how far off it is."""

import numpy as np

from pinn_sir.observation.ladder.development import Development
from pinn_sir.observation.ladder.hazards import Ladder

# The priors and half-lives were tuned on the German admissions of scripts/benchmarks/benchmark_nowcast.py.
# The prior of the relative error in what is still to come, and its weight in well-measured errors.
_USUAL_ERROR = 0.2
_ERROR_WEIGHT = 3
# The prior of the part of that variance that neighbouring dates share, and its weight in pairs of errors.
USUAL_SHARED = 0.5
_SHARED_WEIGHT = 10
# As (days, fewest reports): shared errors fade by 1/e between dates this far apart.
SHARED_REACH = (28, 4)
# A count that has never been revised still may be, so errors are measured against no less than this share.
_LEAST_SCALE = 0.06
# As (days, fewest versions): the half-life of past errors.
_MEMORY = (50, 12)
# Standard deviations at which a past error is cut off.
_OUTLIER_DEVIATIONS = 3.0
# The prior of how much of each recent pace lasts: some of the last weeks', and none of the last days'.
_LASTING = np.array([0.6, 0.0])
_LASTING_SD = np.array([0.5, 0.3])
# More would carry a drift on, and overshoot when it ends.
_MOST_LASTING = 1.2
# One slow week spoils many estimates at once, so this many say only as much as an independent one.
_ESTIMATES_ALIKE = 5


class _Outcomes:
    """Each past estimate beside what has come in since, as flat arrays."""

    def __init__(self, development: Development, ladder: Ladder) -> None:
        counts = development.counts
        versions, ages, _ = counts.shape
        version, age = np.ogrid[:versions, :ages]
        since = np.minimum(versions - 1 - version, ages - 1 - age)
        self._reached = (version, age + since)
        foreseen = Ladder(*map(self.so_far, ladder))
        expected = np.exp(foreseen.log_share) * counts[version + since, age + since]
        # The first version knew no development, so it made no estimate.
        estimated = development.published & (development.compared.cumsum() > 0)
        self.used = estimated[:, None, None] & (since > 0)[:, :, None] & (expected > 0.1)
        self.version, self.age, weekday = np.nonzero(self.used)

        expected = expected[self.used]
        foreseen, whole = foreseen.at(self.used), ladder.at(self.used)
        self.scale = _scale(foreseen)
        # The error relative to what was to come, and the variance that chance alone gives it.
        self.error = (counts[self.used] / expected - 1) / self.scale
        self.chance = np.maximum(foreseen.unsettled * expected, 0.5) / (expected * self.scale) ** 2
        # An estimate counts once most of its outcome is known, and old ones fade.
        fading = 0.5 ** ((versions - 1 - self.version) / development.versions_in(*_MEMORY))
        # An early estimate that knew too little of the delays to foresee much counts little too.
        latest = _scale(ladder.at(-1, self.age, weekday))
        self.weight = (self.scale / np.maximum(_scale(whole), latest)) ** 3 * fading

    def so_far(self, to_come: np.ndarray) -> np.ndarray:
        """The part of a cumulative hazard that lies between each past version and the latest."""
        return to_come - to_come[self._reached]


def follow_pace(development: Development, ladder: Ladder, changes: np.ndarray) -> Ladder:
    """Add as much of each change as would have helped in the past.

    A faster pace may last, or may be a backlog being cleared, so an amount can have either sign.
    """
    past = _Outcomes(development, ladder)
    slopes = np.array([-past.so_far(change)[past.used] / past.scale for change in changes])
    variance = 0.15**2 + past.chance
    surprise = np.maximum(np.abs(past.error) / np.sqrt(variance) / 2, 1)
    # The youngest counts matter most, and there are many more old ones.
    weighted = slopes * past.weight / (_ESTIMATES_ALIKE * np.sqrt(1 + past.age) * variance * surprise)
    prior = np.diag(_LASTING_SD**-2)
    amounts = np.linalg.solve(weighted @ slopes.T + prior, weighted @ past.error + prior @ _LASTING)
    amounts /= max(amounts.sum() / _MOST_LASTING, 1)
    arrival = ladder.arrival + np.tensordot(amounts, changes, 1)
    return ladder._replace(arrival=arrival.clip(ladder.arrival / 3, ladder.arrival * 3))


def past_errors(development: Development, ladder: Ladder) -> tuple[np.ndarray, float]:
    """The deviation of the latest log shares by (age, weekday), beyond the chance of a count.

    With it comes the part of that variance that neighbouring dates share.
    """
    past = _Outcomes(development, ladder)
    variance = _variance_by_age(past, development)
    deviation = np.sqrt(variance)[:, None] * _scale(ladder.at(-1))
    # A young or small series has too few outcomes to show how little its ladder rests on.
    deviation = np.maximum(deviation, _sampling_error(development)[:, None])
    deviation[-1] = 0
    return deviation, _shared_part(past, variance[past.age], development)


def _scale(ladder: Ladder) -> np.ndarray:
    return np.hypot(ladder.unsettled, _LEAST_SCALE)


def _variance_by_age(past: _Outcomes, development: Development) -> np.ndarray:
    """Match the squared errors to their expectation, each weighed by how little of it is chance."""
    near = development.nearby_ages(0.7)
    variance = np.full(len(near), _USUAL_ERROR**2)
    for _ in range(8):
        total = variance[past.age] + past.chance
        weight = past.weight * (variance[past.age] / total) ** 2
        excess = np.minimum(past.error**2, _OUTLIER_DEVIATIONS**2 * total) - past.chance
        found = (near @ np.bincount(past.age, weight * excess, len(near))).clip(0)
        known = near @ np.bincount(past.age, weight, len(near))
        youngest = (found[0] + _ERROR_WEIGHT * _USUAL_ERROR**2) / (known[0] + _ERROR_WEIGHT)
        variance = (found + _ERROR_WEIGHT * youngest) / (known + _ERROR_WEIGHT)
    return variance


def _sampling_error(development: Development) -> np.ndarray:
    """Greenwood's deviation of log share at each age."""
    before, after = development.steps
    moved, total = np.abs(after - before).sum(axis=(0, 2)), np.maximum(after, before).sum(axis=(0, 2))
    steps = moved / (total + 1) ** 2
    return np.sqrt(np.append(steps[::-1].cumsum()[::-1], 0))


def _shared_part(past: _Outcomes, variance: np.ndarray, development: Development) -> float:
    """The correlation between the errors that one version made for dates within a week of each other."""
    total = variance + past.chance
    signal = np.sqrt(variance / total)
    standard = (past.error / np.sqrt(total)).clip(-_OUTLIER_DEVIATIONS, _OUTLIER_DEVIATIONS)
    found, possible = np.zeros((2, *development.counts.shape[:2]))
    np.add.at(found, (past.version, past.age), np.sqrt(past.weight) * signal * standard)
    np.add.at(possible, (past.version, past.age), np.sqrt(past.weight) * signal**2)
    lags = range(1, round(development.versions_in(7, 1)) + 1)
    reach = development.versions_in(*SHARED_REACH)
    products = sum((found[:, lag:] * found[:, :-lag]).sum() for lag in lags)
    pairs = sum((possible[:, lag:] * possible[:, :-lag]).sum() * np.exp(-lag / reach) for lag in lags)
    return float(np.clip((products + _SHARED_WEIGHT * USUAL_SHARED) / (pairs + _SHARED_WEIGHT), 0.1, 0.9))
