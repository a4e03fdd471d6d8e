"""Join what several series predict of one of them, and learn the spread from the past errors of that.

Constants marked "tuned" come from the rounds that docs/validation.md lists for tuning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pinn_sir.forecasting.regression.growth import LOG_OFFSET, WEEKS_AHEAD, Paths, to_counts
from pinn_sir.forecasting.regression.least_squares import Predictor, coefficients, lag, recent_mean, regress

# The half-life, in weeks, of the mean that gives the ratio between two series. Tuned.
_RATIO_WEEKS = 2
# The half-life, in weeks, of the errors that tell whether times are calm. Tuned.
_RECENT_WEEKS = 4
# Before any is seen, the mean error a week ahead, in logs. Tuned.
_USUAL_ERROR = 0.17
# The scale of Student's t over the mean past error. Tuned, for 90% intervals that cover 90%.
_WIDENING = 1.1
# In logs: the weekly growth beyond which it widens an interval no more, and the most that it does. Tuned.
_FAST_GROWTH = 0.3
# Errors of more than this many times the usual count as that many.
_OUTLIER = 4
_ITERATIONS = 6


class Outlook(NamedTuple):
    """Of log(count + LOG_OFFSET), as (week, region). Week 0 is the last one that was reported."""

    centre: np.ndarray
    # The scale of Student's t for the surprise, without the noise of counting.
    scale: np.ndarray
    # By week: that noise adds this over the count to the square of the scale.
    count_noise: np.ndarray
    # By week: the share of the errors' variance that all regions have in common.
    shared: np.ndarray
    # The correlation of a forecast's errors in two weeks that follow each other.
    persistence: float
    # The series, with the joined predictions.
    paths: Paths


def learn_outlook(target: Paths, signals: Sequence[tuple[Paths, float]] = ()) -> Outlook:
    """Each of the other `signals` comes with the weight that it has before any error is seen."""
    paths = target._replace(predicted=_joined(target, signals)) if signals else target
    errors, weights = paths.errors, paths.weights
    parts = [_error_model(paths, errors[row], row + 1) for row in range(WEEKS_AHEAD)]
    surprise, noise = (np.array(part) for part in zip(*parts, strict=True))
    standard = errors / np.sqrt(surprise + noise[:, None, None] / np.exp(paths.predicted))
    standard = standard.clip(-_OUTLIER, _OUTLIER)
    scale = _WIDENING * np.sqrt(surprise[:, -1]) * _unrest(standard[0], weights[0], paths.shares)
    # Until errors tell otherwise, half of their variance is shared, and they persist like a random walk's.
    common = (weights**2 * (errors @ paths.shares)[..., None] ** 2).sum(axis=(1, 2))
    shared = (common + 0.1) / ((weights**2 * errors**2).sum(axis=(1, 2)) + 0.2)
    first, second = standard[:-1] * weights[1:], standard[1:] * weights[1:]
    persistence = ((first * second).sum() + 8) / (np.sqrt((first**2).sum() * (second**2).sum()) + 10)
    return Outlook(
        centre=np.vstack([paths.logs[-1], paths.predicted[:, -1]]),
        scale=np.pad(scale, ((1, 0), (0, 0))),
        count_noise=np.pad(_WIDENING**2 * noise, (1, 0), mode="edge"),
        shared=np.pad(shared.clip(0, 1), (1, 0), mode="edge"),
        persistence=max(float(persistence), 0.0),
        paths=paths,
    )


def _joined(target: Paths, signals: Sequence[tuple[Paths, float]]) -> np.ndarray:
    """The target's predictions, moved towards each signal's by as much as that would have helped before.

    The move that the regions have in common has a weight of its own, and also serves those without a signal.
    """
    gaps = np.array([_on_scale_of(target, signal) - target.predicted for signal, _ in signals])
    usable = np.isfinite(gaps)
    common = np.nan_to_num(gaps) @ target.shares / (usable @ target.shares + 1e-12)
    own = np.nan_to_num(gaps - common[..., None])
    joined, errors = target.predicted.copy(), target.errors
    for row, weight in enumerate(target.weights):
        common_error = errors[row] @ target.shares
        predictors = [
            Predictor(gap[row], prior, 0.1) for gap, (_, prior) in zip(common, signals, strict=True)
        ]
        found = coefficients(predictors, common_error, weight @ target.shares).clip(0)
        joined[row] += (found / max(found.sum(), 1) @ common[:, row])[:, None]
        predictors = []
        for gap, (signal, prior) in zip(own, signals, strict=True):
            # Of two series, the one with the larger counts is the less noisy.
            clearer = np.tanh((signal.logs - target.logs) / 2) / 2
            predictors += [Predictor(gap[row], prior, 1), Predictor(gap[row] * clearer, prior, 1)]
        joined[row] += regress(predictors, errors[row] - common_error[:, None], weight)
    return joined


def _on_scale_of(target: Paths, signal: Paths) -> np.ndarray:
    """The signal's predictions times the recent ratio of the two. NaN where it has lately told nothing."""
    both = target.known & signal.known
    ours, theirs = (
        recent_mean(np.where(both, to_counts(each.logs) + 0.5, np.nan), _RATIO_WEEKS)
        for each in (target, signal)
    )
    fresh = (signal.known | (lag(signal.known, 1) == 1)) & (theirs > 1)
    return np.log(to_counts(signal.predicted) * np.where(fresh, ours / theirs, np.nan) + LOG_OFFSET)


def _error_model(paths: Paths, errors: np.ndarray, ahead: int) -> tuple[np.ndarray, float]:
    """The squared mean error is a (week, region) surprise, plus a noise over the count. Returns the two."""
    predicted = paths.predicted[ahead - 1]
    # Growth is less certain than decline.
    rising = np.exp(_FAST_GROWTH * np.tanh((predicted - paths.logs) / ahead / _FAST_GROWTH))
    design = np.stack([rising**2, np.exp(-predicted)], axis=-1)
    # The prior counts as one week. Its noise is Poisson's, whose mean error is sqrt(2 / pi) deviations.
    sizes = prior = np.array([(_USUAL_ERROR * ahead**0.8) ** 2, 2 / np.pi])
    weights = paths.weights[ahead - 1] / len(paths.shares)
    for _ in range(_ITERATIONS):
        squares = design @ sizes
        blame = design * sizes * (weights / squares)[..., None]
        seen = np.tensordot(np.abs(errors) / np.sqrt(squares), blame, 2)
        sizes = sizes * ((seen + np.sqrt(prior / sizes)) / (blame.sum(axis=(0, 1)) + 1)) ** 2
    return sizes[0] * rising**2, sizes[1]


def _unrest(standard: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A factor on each region's spread, from how its and the others' last errors compare with the usual."""
    sizes = np.where(weights > 0, np.abs(standard), np.nan)
    recent = np.nan_to_num(recent_mean(np.vstack([np.ones(len(shares)), sizes]), _RECENT_WEEKS)[-1], nan=1)
    return np.sqrt((recent + recent @ shares) / 2)
