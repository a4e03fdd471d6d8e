"""Robust ridge regression, and shifts and means along the weeks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_REWEIGHTINGS = 3


class Predictor(NamedTuple):
    """Its values, the coefficient that it has before any week is seen, and how firmly that is held."""

    values: np.ndarray
    prior: float
    ridge: float


def coefficients(predictors: Sequence[Predictor], outcome: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Large errors lose weight, since forecasts are scored by absolute ones."""
    used = weights > 0
    rows = np.stack([each.values[used] for each in predictors], axis=-1)
    prior, ridge = np.array([each.prior for each in predictors]), np.diag([each.ridge for each in predictors])
    values, given = outcome[used], weights[used]
    kept = given
    for _ in range(_REWEIGHTINGS):
        weighted = rows.T * kept
        found = prior + np.linalg.solve(weighted @ rows + ridge, weighted @ (values - rows @ prior))
        errors = values - rows @ found
        typical = given @ np.abs(errors) / (given.sum() + 1e-9) + 1e-9
        kept = given / np.hypot(1, errors / typical)
    return found


def regress(predictors: Sequence[Predictor], outcome: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The prediction for every row, those without weight too."""
    return np.stack([each.values for each in predictors], -1) @ coefficients(predictors, outcome, weights)


def recent_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """Of (week, region) values up to each week. Unknown ones are passed over."""
    return pd.DataFrame(values).ewm(halflife=half_life).mean().to_numpy()


def lag(values: np.ndarray, weeks: int) -> np.ndarray:
    """The (week, region) values of so many weeks before, NaN outside the history."""
    source = np.arange(len(values)) - weeks
    inside = (source >= 0) & (source < len(values))
    return np.where(inside[:, None], values[source.clip(0, len(values) - 1)], np.nan)
