"""The forecast hubs' quantile levels and long table."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pinn_sir.forecasting.targets import target_rank

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2

# For each target, a row for each day ahead and a column for each level.
Quantiles = dict[str, np.ndarray]
# The same, by location, forecaster and target.
Forecasts = dict[tuple[str, str, str], np.ndarray]


def quantiles_of(draws: np.ndarray) -> np.ndarray:
    """From (days, draws) to (days, LEVELS)."""
    ordered = np.sort(draws, axis=1)
    return ordered[:, (LEVELS * draws.shape[1]).astype(int)].astype(float)


def interval(quantiles: np.ndarray, percent: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a central interval."""
    lower = int(np.abs(LEVELS - (100 - percent) / 200).argmin())
    return quantiles[..., lower], quantiles[..., -1 - lower]


def at_scores(quantiles: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """From (..., days, LEVELS) to normal scores, shared or by day. It is linear in those, tails included."""
    scores, known = scores.clip(*ndtri([1e-6, 1 - 1e-6])), ndtri(LEVELS)
    below = (np.searchsorted(known, scores) - 1).clip(0, len(LEVELS) - 2)
    beyond, place = scores - known[below], below + len(LEVELS) * np.arange(quantiles.shape[-2])[:, None]
    slopes = np.diff(quantiles, append=0) / np.diff(known, append=0)
    starts, slopes = (x.reshape(*x.shape[:-2], -1).take(place, axis=-1) for x in (quantiles, slopes))
    return np.maximum(starts + slopes * beyond, 0)


def long_table(forecasts: Forecasts, reference: pd.Timestamp, step: int = 1) -> pd.DataFrame:
    """The rows of forecast.csv for one origin, from quantiles that lie `step` days apart."""
    order = {pair: place for place, pair in enumerate(dict.fromkeys(key[:2] for key in forecasts))}
    keys = sorted(forecasts, key=lambda key: (order[key[:2]], target_rank(key[2])))
    values = np.stack([forecasts[key] for key in keys])
    key, row, level = np.indices(values.shape).reshape(3, -1)
    locations, names, targets = (pd.Index(part).take(key) for part in zip(*keys, strict=True))
    days = step * (row + 1)
    return pd.DataFrame(
        {
            "model_id": names,
            "location": locations,
            "reference_date": reference,
            "target": targets,
            "horizon": days,
            "target_end_date": reference + pd.to_timedelta(days, unit="D"),
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": values.ravel(),
        }
    )


def wide(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """From whole forecasts of `long_table`: a row that names each one, and its quantiles."""
    names = table.iloc[:: len(LEVELS)].drop(columns=["output_type", "output_type_id", "value"])
    return names.reset_index(drop=True), table["value"].to_numpy().reshape(-1, len(LEVELS))
