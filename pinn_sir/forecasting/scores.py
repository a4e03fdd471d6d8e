"""Score quantile forecasts against what was reported."""

import numpy as np
import pandas as pd

from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN, interval, wide

COVERAGES = (50, 90, 95)
_FORECAST = ["location", "reference_date", "target", "horizon"]


def weighted_interval_score(
    quantiles: np.ndarray, truth: np.ndarray | float, levels: np.ndarray = LEVELS
) -> np.ndarray:
    """The WIS of Bracher et al. (2021). For symmetric levels it is twice the mean pinball loss."""
    error = np.asarray(truth)[..., None] - quantiles
    return 2 * np.maximum(levels * error, (levels - 1) * error).mean(axis=-1)


def score_each(table: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast of `table` whose outcome is known."""
    scored, quantiles = wide(table)
    keys = scored[["location", "target_end_date"]]
    rows = pd.MultiIndex.from_frame(keys) if observed.index.nlevels > 1 else keys["target_end_date"]
    targets = pd.Index(scored["target"].unique())
    outcomes = observed.reindex(index=rows, columns=targets).to_numpy(float)
    truth = outcomes[np.arange(len(scored)), targets.get_indexer(scored["target"])]
    scored["wis"] = weighted_interval_score(quantiles, truth)
    scored["log_wis"] = weighted_interval_score(np.log1p(quantiles), np.log1p(truth.clip(0)))
    scored["mae"] = np.abs(quantiles[:, MEDIAN] - truth)
    for percent in COVERAGES:
        lower, upper = interval(quantiles, percent)
        scored[f"coverage_{percent}"] = (lower <= truth) & (truth <= upper)
    return scored[np.isfinite(truth)]


def score_table(scored: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """The rows of scores.csv: means over the origins, for each forecaster, location, target and horizon."""
    reference = scored.loc[scored["model_id"] == baseline, [*_FORECAST, "wis"]]
    paired = scored.merge(reference, on=_FORECAST, suffixes=("", "_baseline"))
    groups = paired.groupby(["model_id", "location", "target", "horizon"], sort=False)
    means = groups[["wis", "wis_baseline", "mae", *(f"coverage_{percent}" for percent in COVERAGES)]].mean()
    baseline_wis = means.pop("wis_baseline")
    means.insert(0, "n", groups.size())
    means.insert(2, "relative_wis", means["wis"] / baseline_wis.where(baseline_wis > 0))
    return means.sort_index().reset_index()


def over_locations(scores: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """The rows of `score_table`, with all locations' forecasts taken together."""
    means = ["wis", "mae", *(f"coverage_{percent}" for percent in COVERAGES)]
    keys = ["model_id", "target", "horizon"]
    sums = scores[means].mul(scores["n"], axis=0).join(scores[[*keys, "n"]]).groupby(keys).sum()
    table = sums[means].div(sums["n"], axis=0).assign(n=sums["n"])
    reference = table.loc[baseline, "wis"].reindex(table.index.droplevel("model_id"))
    return table.assign(relative_wis=table["wis"] / reference.where(reference > 0).to_numpy()).reset_index()
