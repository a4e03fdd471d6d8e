"""Learn from the past of all regions how weekly counts go on.

The growth of log counts over the next weeks is a part that the regions have in common, plus each one's own.
Each part is a robust ridge regression on what was known in the week before: recent growth, the height of the
wave, the counts that have used up susceptibles, and the same weeks of earlier years. The common part has few
weeks to learn from, so it is shrunk towards a damped trend. Past errors set the spread.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

INGREDIENTS = ("regions", "seasons", "levels")
WEEKS_AHEAD = 6
# Added to a count before its logarithm is taken.
CUSHION = 2.0
# The variance of a log count is at least this over the count.
COUNT_NOISE = 1.2

_YEAR = 365.25 / 7
# The first weeks of a history have no recent growth to learn from.
_WARM_UP = 4
# Counts at which a week has half the weight, and at which its growth is half trusted.
_HALF_WEIGHT, _HALF_TRUST = 30, 50
# Half-lives in weeks: of the usual count, of the usual log count, of immunity, and of recent errors.
_USUAL, _TYPICAL, _IMMUNITY, _RECENT = 100, 52, 8, 4
# A fall of this much in logs, beyond chance and the other regions, is a lapse in reporting.
_LAPSE = 1.0
# Before any error is seen, the first week's is taken to be this, in logs, on the evidence of so many weeks.
_USUAL_ERROR, _USUAL_WEEKS = 0.17, 2


class Outlook(NamedTuple):
    """Of log(count + CUSHION), as (week, region). Week 0 is the last one that was reported."""

    centre: np.ndarray
    # The scale of the surprise in the expected count, without the noise of counting.
    scale: np.ndarray
    # The share of its variance that all regions have in common, by week.
    shared: np.ndarray
    # Whether each region's last count was set aside as a lapse in reporting.
    lapsed: np.ndarray


class Term(NamedTuple):
    """A feature, the coefficient that it has before any week is seen, and how firmly that is held."""

    values: np.ndarray
    prior: float
    ridge: float = 0.05


def learn_outlook(counts: np.ndarray, ingredients: Collection[str] = INGREDIENTS) -> Outlook:
    """From (week, region) counts up to the origin, NaN where unknown."""
    lapses = _lapses(counts)
    counts = np.where(lapses, np.nan, counts)
    size = np.sqrt(np.nan_to_num(pd.DataFrame(counts).mean().to_numpy()) + 1e-9)
    shares = size / size.sum()
    logs = _filled(np.log(counts + CUSHION), shares)
    level = np.maximum(np.exp(logs) - CUSHION, 0)
    height = level / (_recent_mean(level, _USUAL) + 1)
    weights = np.isfinite(counts) * level / (level + _HALF_WEIGHT)
    weights[:_WARM_UP] = 0
    features = _features(logs, level, height)
    centre, scale, shared = [logs[-1]], [np.zeros(len(shares))], [0.0]
    for ahead in range(1, WEEKS_AHEAD + 1):
        change = _lag(logs, -ahead) - logs
        weight = weights * np.isfinite(_lag(counts, -ahead))
        common_terms, own_terms = _terms(features | _seasons(logs, ahead), shares, ahead, ingredients)
        # The weeks of a wave matter more than those between waves.
        common_weight = (weight @ shares) * np.sqrt(height @ shares + 0.1)
        common = _regress(common_terms, change @ shares, common_weight)
        own = _regress(own_terms, change - (change @ shares)[:, None], weight)
        expected = common[:, None] + own
        errors = np.nan_to_num(change - expected)
        if ahead == 1:
            unrest = _unrest(errors, logs + expected, weight, shares)
        # Growth is less certain than decline.
        rising = np.exp(0.3 * np.tanh(expected[-1] / ahead / 0.3))
        # A straight line in logs overshoots the steepest rises, so they have a soft limit.
        limit = 1 + ahead / 2
        centre.append(logs[-1] + np.minimum(expected[-1], limit * np.tanh(expected[-1] / limit)))
        scale.append(_typical_error(errors, weight**2, ahead) * rising * unrest)
        shared.append(_shared_variance(errors, weight**2, shares))
    # A week that was set aside is one more week to guess.
    spread = np.hypot(scale, 2 * scale[1] * lapses[-1])
    return Outlook(np.array(centre), spread, np.array(shared), lapses[-1])


def _lapses(counts: np.ndarray) -> np.ndarray:
    """Marks the weeks that fall far below the two before, in a way that the other regions do not."""
    logs = np.log(counts + CUSHION)
    usual_step = pd.DataFrame(logs - _lag(logs, 1)).median(axis=1).to_numpy()[:, None]
    before = np.minimum(_lag(logs, 1), _lag(logs, 2))
    return logs < before + usual_step - _LAPSE - 2 * np.exp(-before / 2)


def _features(logs: np.ndarray, level: np.ndarray, height: np.ndarray) -> dict[str, np.ndarray]:
    def growth(since: int, until: int) -> np.ndarray:
        return np.nan_to_num(_lag(logs, until) - _lag(logs, since)) / (since - until)

    return {
        "last": growth(1, 0),
        "before": growth(2, 1),
        "earlier": growth(4, 2),
        "trust": level / (level + _HALF_TRUST),
        "height": 3 * np.tanh(np.sqrt(height) / 3) - 0.8,
        "excess": logs - _recent_mean(logs, _TYPICAL),
        "immunity": np.sqrt(_recent_mean(level, _IMMUNITY) / (_recent_mean(level, _USUAL) + 1)),
    }


def _seasons(logs: np.ndarray, ahead: int) -> dict[str, np.ndarray]:
    """The change over the same weeks of earlier years: its broad course, and brief bumps such as holidays."""
    years = [round(_YEAR * year) for year in range(1, int(len(logs) / _YEAR) + 2)]

    def in_earlier_years(values: np.ndarray) -> np.ndarray:
        changes = np.array([_lag(values, back - ahead) - _lag(values, back) for back in years])
        return np.nansum(changes, axis=0) / (np.isfinite(changes).sum(axis=0) + 0.5)

    broad, narrow = (gaussian_filter1d(logs, weeks, axis=0, mode="nearest") for weeks in (3, 1.5))
    return {"season": in_earlier_years(broad) / ahead, "holiday": in_earlier_years(logs - narrow)}


def _terms(
    features: dict[str, np.ndarray], shares: np.ndarray, ahead: int, ingredients: Collection[str]
) -> tuple[list[Term], list[Term]]:
    """Those of the common part, and those of the own parts."""
    mean = {name: values @ shares for name, values in features.items()}
    rest = {name: values - mean[name][:, None] for name, values in features.items()}
    damped = (1 - 0.8**ahead) / (1 - 0.8)
    common = [Term(mean["last"], 0.55 * damped), Term(mean["before"], 0.2 * damped), Term(mean["earlier"], 0)]
    # A small count's departure from the others is mostly chance, and is undone. A large count's is real.
    own = [
        Term(rest["last"], -0.5, 3),
        Term(rest["before"], -0.25, 3),
        Term(rest["earlier"], 0, 3),
        Term(rest["last"] * features["trust"], 0.6, 3),
        Term(rest["before"] * features["trust"], 0.35, 3),
    ]
    if "levels" in ingredients:
        common += [Term(mean["height"], -0.03 * ahead**1.5, 3), Term(mean["height"] * mean["last"], 0)]
        own += [Term(rest["excess"], 0, 3), Term(rest["immunity"], 0, 3)]
    if "seasons" in ingredients:
        common += [Term(mean["season"], 0.1 * ahead, 3), Term(mean["holiday"], 0.7, 0.06)]
        own += [Term(rest["season"], 0, 3)]
    return common, own


def _regress(terms: list[Term], outcome: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The prediction for every row. Large errors lose weight, since forecasts are scored by absolute ones."""
    design, used = np.stack([term.values for term in terms], axis=-1), weights > 0
    prior, ridge = np.array([term.prior for term in terms]), np.diag([term.ridge for term in terms])
    rows, values, given = design[used], outcome[used], weights[used]
    kept = given
    for _ in range(3):
        weighted = rows.T * kept
        coefficients = prior + np.linalg.solve(weighted @ rows + ridge, weighted @ (values - rows @ prior))
        errors = values - rows @ coefficients
        typical = given @ np.abs(errors) / (given.sum() + 1e-9) + 1e-9
        kept = given / np.hypot(1, errors / typical)
    return design @ coefficients


def _typical_error(errors: np.ndarray, weights: np.ndarray, ahead: int) -> float:
    seen, weeks = (weights * np.abs(errors)).mean(axis=1).sum(), weights.mean(axis=1).sum()
    return (seen + _USUAL_WEEKS * _USUAL_ERROR * ahead**0.8) / (weeks + _USUAL_WEEKS)


def _shared_variance(errors: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> float:
    """One half until errors tell otherwise."""
    common = (weights * (errors @ shares)[:, None] ** 2).sum()
    return (common + 0.1) / ((weights * errors**2).sum() + 0.2)


def _unrest(errors: np.ndarray, expected: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A factor on each region's spread, from how its and the others' last errors compare with the usual."""
    scored = weights.any(axis=1)
    if not scored.any():
        return np.ones(len(shares))
    sizes = np.minimum(np.abs(errors) / np.sqrt(COUNT_NOISE / np.exp(expected) + 0.15**2), 4)[scored]
    recent = _recent_mean(sizes, _RECENT)
    recent = (recent + (recent @ shares)[:, None]) / 2 + 0.1
    return np.sqrt(recent[-1] / recent.mean())


def _filled(logs: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Gaps are bridged. Before its first report and after its last, a region follows the others."""
    steps = np.diff(logs, axis=0, prepend=logs[:1])
    common = np.cumsum(np.nan_to_num(steps) @ shares / (np.isfinite(steps) @ shares + 1e-12))[:, None]
    own = pd.DataFrame(logs - common).interpolate(limit_direction="both").to_numpy()
    return np.maximum(np.nan_to_num(common + own), np.log(CUSHION))


def _recent_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    return pd.DataFrame(values).ewm(halflife=half_life).mean().to_numpy()


def _lag(values: np.ndarray, weeks: int) -> np.ndarray:
    source = np.arange(len(values)) - weeks
    inside = (source >= 0) & (source < len(values))
    return np.where(inside[:, None], values[source.clip(0, len(values) - 1)], np.nan)
