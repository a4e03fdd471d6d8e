"""The forecast hubs' quantile levels and long table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
MEDIAN = len(LEVELS) // 2
TARGETS = ("new_cases", "weekly_cases", "active", "deaths")

# For each target, a row for each day ahead and a column for each level.
Quantiles = dict[str, np.ndarray]


def quantiles_of(draws: np.ndarray) -> np.ndarray:
    """From (days, draws) to (days, LEVELS)."""
    ordered = np.sort(draws, axis=1)
    return ordered[:, (LEVELS * draws.shape[1]).astype(int)].astype(float)


def interval(quantiles: np.ndarray, percent: int) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a central interval."""
    lower = int(np.abs(LEVELS - (100 - percent) / 200).argmin())
    return quantiles[..., lower], quantiles[..., -1 - lower]


def long_table(forecasts: Mapping[str, Quantiles], location: str, reference: pd.Timestamp) -> pd.DataFrame:
    """The rows of forecast.csv for one origin, from each forecaster's quantiles."""
    keys = [(name, target) for name, known in forecasts.items() for target in TARGETS if target in known]
    values = np.stack([forecasts[name][target] for name, target in keys])
    key, day, level = np.indices(values.shape).reshape(3, -1)
    names, targets = (pd.Index(part).take(key) for part in zip(*keys, strict=True))
    return pd.DataFrame(
        {
            "model_id": names,
            "location": location,
            "reference_date": reference,
            "target": targets,
            "horizon": day + 1,
            "target_end_date": reference + pd.to_timedelta(day + 1, unit="D"),
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": values.ravel(),
        }
    )


def wide(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """From whole forecasts of `long_table`: a row that names each one, and its quantiles."""
    names = table.iloc[:: len(LEVELS)].drop(columns=["output_type", "output_type_id", "value"])
    return names.reset_index(drop=True), table["value"].to_numpy().reshape(-1, len(LEVELS))
