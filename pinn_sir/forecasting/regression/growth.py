"""Learn from the past of all regions how the weekly counts of one series go on.

The growth of log counts over the next weeks is a part that the regions have in common, plus each one's own.
Each part is a robust ridge regression on what was known in the week before: recent growth, the height of the
wave, the counts that have used up susceptibles, and the same weeks of earlier years.

Constants marked "tuned" come from the rounds that docs/validation.md lists for tuning.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from pinn_sir.forecasting.regression.least_squares import Predictor, lag, recent_mean, regress

WEEKS_AHEAD = 6
# Cases that are added to a count before its logarithm is taken. From 1 to 4 it hardly matters.
LOG_OFFSET = 2.0

_WEEKS_IN_YEAR = 365.25 / 7
# Weeks of growth behind a prediction. The first so many of a history teach nothing.
_LOOK_BACK = 4
# The weekly count at which half of a change is chance. Tuned.
_HALF_CHANCE = 30
# The half-life, in weeks, of the dent that a wave leaves in growth. Tuned.
_IMMUNITY_WEEKS = 8
# A fall of this much in logs, beyond chance and the other regions, is a lapse in reporting.
_LAPSE = 1.0
# Before any week is seen: the share of its growth that is left a week later. Tuned.
_DAMPING = 0.8
# The ridge that holds a coefficient near its prior, in squared logs. Tuned.
_FIRM = 3.0
# The ridge of the common growth is this over the weeks of history, as a short one holds one wave. Tuned.
_SHORT_HISTORY = 12.0


class Paths(NamedTuple):
    """A series' past as (week, region), and what the regression predicts from each week of it."""

    # log(count + LOG_OFFSET), with gaps filled.
    logs: np.ndarray
    known: np.ndarray
    # As (weeks ahead - 1, week, region): the predicted logs, and the weight of each as an example.
    predicted: np.ndarray
    weights: np.ndarray
    # Each region's weight in what is common to all.
    shares: np.ndarray
    # Whether each region's last count was set aside as a lapse in reporting.
    lapsed: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """Like `predicted`, and zero where the outcome is still to come."""
        outcomes = [lag(self.logs, -ahead) for ahead in range(1, WEEKS_AHEAD + 1)]
        return np.nan_to_num(outcomes - self.predicted)


def to_counts(logs: np.ndarray) -> np.ndarray:
    return np.maximum(np.exp(logs) - LOG_OFFSET, 0)


def learn_paths(counts: np.ndarray, ingredients: Collection[str]) -> Paths:
    """From (week, region) counts up to the origin, NaN where unknown."""
    start = int(np.isfinite(counts).any(axis=1).argmax())
    lapses = _lapses(counts[start:])
    counts = np.where(lapses, np.nan, counts[start:])
    size = np.sqrt(np.nan_to_num(pd.DataFrame(counts).mean().to_numpy()) + 1e-9)
    shares = size / size.sum()
    logs = _filled(np.log(counts + LOG_OFFSET), shares)
    features = _features(logs)
    predicted, weights = [], []
    for ahead in range(1, WEEKS_AHEAD + 1):
        change = lag(logs, -ahead) - logs
        weight = features["reliability"] * np.isfinite(counts + lag(counts, -ahead))
        weight[:_LOOK_BACK] = 0
        common, own = _predictors(features | _seasons(logs, ahead), shares, ahead, ingredients)
        # The weeks of a wave matter more than those between waves.
        common_weight = (weight @ shares) * np.sqrt(features["to_usual"] @ shares + 0.1)
        expected = regress(common, change @ shares, common_weight)[:, None]
        expected = expected + regress(own, change - (change @ shares)[:, None], weight)
        # A straight line in logs overshoots the steepest rises, so they have a soft limit.
        limit = 1 + ahead / 2
        predicted.append(logs + np.minimum(expected, limit * np.tanh(expected / limit)))
        weights.append(weight)

    def from_first_week(values: np.ndarray) -> np.ndarray:
        return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(start, 0), (0, 0)])

    by_week = logs, np.isfinite(counts), np.array(predicted), np.array(weights)
    return Paths(*map(from_first_week, by_week), shares, lapses[-1])  # type: ignore[call-arg]


def _lapses(counts: np.ndarray) -> np.ndarray:
    """Marks the weeks that fall far below the two before, in a way that the other regions do not."""
    logs = np.log(counts + LOG_OFFSET)
    usual_step = pd.DataFrame(logs - lag(logs, 1)).median(axis=1).to_numpy()[:, None]
    before = np.minimum(lag(logs, 1), lag(logs, 2))
    return logs < before + usual_step - _LAPSE - 2 * np.exp(-before / 2)


def _filled(logs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Gaps are bridged. Before its first report and after its last, a region follows the others."""
    steps = np.diff(logs, axis=0, prepend=logs[:1])
    common = np.nan_to_num(steps) @ shares / (np.isfinite(steps) @ shares + 1e-12)
    # Where no region has reported the last weeks, the growth before them fades.
    for week in range(np.flatnonzero(np.isfinite(logs).any(axis=1)).max(initial=0) + 1, len(logs)):
        common[week] = _DAMPING * common[week - 1]
    common = np.cumsum(common)[:, None]
    own = pd.DataFrame(logs - common).interpolate(limit_direction="both").to_numpy()
    return np.maximum(np.nan_to_num(common + own), np.log(LOG_OFFSET))


def _features(logs: np.ndarray) -> dict[str, np.ndarray]:
    def growth(since: int, until: int) -> np.ndarray:
        return np.nan_to_num(lag(logs, until) - lag(logs, since)) / (since - until)

    counts = to_counts(logs)
    usual = counts.cumsum(axis=0) / np.arange(1, len(logs) + 1)[:, None] + 1
    return {
        "last": growth(1, 0),
        "before": growth(2, 1),
        "earlier": growth(_LOOK_BACK, 2),
        "reliability": counts / (counts + _HALF_CHANCE),
        "to_usual": counts / usual,
        # About zero on average, and bounded, so that a record wave is not extrapolated far.
        "height": 3 * np.tanh(np.sqrt(counts / usual) / 3) - 0.8,
        "immunity": np.sqrt(recent_mean(counts, _IMMUNITY_WEEKS) / usual),
    }


def _seasons(logs: np.ndarray, ahead: int) -> dict[str, np.ndarray]:
    """The change over the same weeks of earlier years: its broad course, and brief bumps such as holidays."""
    years = [round(_WEEKS_IN_YEAR * year) for year in range(1, int(len(logs) / _WEEKS_IN_YEAR) + 2)]

    def in_earlier_years(values: np.ndarray) -> np.ndarray:
        changes = np.array([lag(values, back - ahead) - lag(values, back) for back in years])
        return np.nansum(changes, axis=0) / (np.isfinite(changes).sum(axis=0) + 0.5)

    broad, narrow = (gaussian_filter1d(logs, weeks, axis=0, mode="nearest") for weeks in (3, 1.5))
    return {"season": in_earlier_years(broad) / ahead, "holiday": in_earlier_years(logs - narrow)}


def _predictors(
    features: dict[str, np.ndarray], shares: np.ndarray, ahead: int, ingredients: Collection[str]
) -> tuple[list[Predictor], list[Predictor]]:
    """Those of the common part, and those of the own parts. The priors are tuned, and the past moves them."""
    mean = {name: values @ shares for name, values in features.items()}
    rest = {name: values - mean[name][:, None] for name, values in features.items()}
    damped, loose = (1 - _DAMPING**ahead) / (1 - _DAMPING), _SHORT_HISTORY / len(mean["last"])
    common = [
        Predictor(mean["last"], 0.55 * damped, loose),
        Predictor(mean["before"], 0.2 * damped, loose),
        Predictor(mean["earlier"], 0, 3 * loose),
    ]
    # A small count's departure from the others is mostly chance, and is undone. A large count's is real.
    own = [
        Predictor(rest["last"], -0.5, _FIRM),
        Predictor(rest["before"], -0.25, _FIRM),
        Predictor(rest["last"] * features["reliability"], 0.6, _FIRM),
        Predictor(rest["before"] * features["reliability"], 0.35, _FIRM),
    ]
    if "levels" in ingredients:
        common.append(Predictor(mean["height"], -0.045 * ahead**1.5, _FIRM))
        common.append(Predictor(mean["height"] * mean["last"], 0, loose / 2))
        own.append(Predictor(rest["immunity"], 0, _FIRM))
    if "seasons" in ingredients:
        common.append(Predictor(mean["season"], 0.1 * ahead, _FIRM))
        common.append(Predictor(mean["holiday"], 0.7, loose / 2))
    return common, own
