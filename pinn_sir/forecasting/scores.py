"""Score quantile forecasts against what was reported, and beside other models' scores in a hub's rounds."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd

from pinn_sir.errors import InputError
from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN, interval, wide
from pinn_sir.forecasting.targets import READINGS, WEEK, main_target

COVERAGES = (50, 90, 95)
_MEANS = ["wis", "mae", *(f"coverage_{percent}" for percent in COVERAGES)]
_FORECAST = ["location", "reference_date", "target", "horizon"]
OtherScores: TypeAlias = str | os.PathLike[str] | pd.DataFrame
# The columns of other models' scores.
_KEYS = ["model", "reference_date", "location", "horizon"]
_SCORES = ["wis", "log_wis", "covered90"]
_SHARE_WORDS = "prop|pct|percent|share"
# A longer pause between two rounds starts a new season.
_BREAK = pd.Timedelta(weeks=8)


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
    means, baseline_wis = groups[_MEANS].mean(), groups["wis_baseline"].mean()
    means.insert(0, "n", groups.size())
    means.insert(2, "relative_wis", means["wis"] / baseline_wis.where(baseline_wis > 0))
    return means.sort_index().reset_index()


def over_locations(scores: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """The rows of `score_table`, with all locations' forecasts taken together."""
    keys = ["model_id", "target", "horizon"]
    sums = scores[_MEANS].mul(scores["n"], axis=0).join(scores[[*keys, "n"]]).groupby(keys).sum()
    table = sums[_MEANS].div(sums["n"], axis=0).assign(n=sums["n"])
    reference = table.loc[baseline, "wis"].reindex(table.index.droplevel("model_id"))
    return table.assign(relative_wis=table["wis"] / reference.where(reference > 0).to_numpy()).reset_index()


def read_other_scores(source: OtherScores) -> pd.DataFrame:
    """A row for each model, round, location and horizon in weeks. `log_wis` and `covered90` may be absent."""
    try:
        table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"location": str})
        table = table.rename(columns={"model_id": "model"})
        if missing := [name for name in (*_KEYS, "wis") if name not in table]:
            raise ValueError(f"it has no column {', '.join(missing)}")
        names = table["target"].astype(str) if "target" in table else pd.Series("", table.index)
        table = table.reindex(columns=[*_KEYS, *_SCORES]).assign(of_share=names.str.contains(_SHARE_WORDS))
        table = table.astype({"location": str, "horizon": int} | dict.fromkeys(_SCORES, float))
        table["reference_date"] = pd.to_datetime(table["reference_date"], format="ISO8601")
        if table.duplicated([*_KEYS, "of_share"]).any():
            raise ValueError("it scores a forecast twice")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"backtest.other_scores cannot be read: {error}. Give a CSV file with the columns "
            f"{', '.join(_KEYS)} (in weeks) and wis, of one count and at most one share, named in target."
        ) from error
    return table.dropna(subset="wis")


def compare_scores(scored: pd.DataFrame, others: pd.DataFrame, *, by_season: bool = True) -> pd.DataFrame:
    """The rows of comparison.csv: ratios of sums over the forecasts that both made, in each season.

    Each round is matched with our last origin in the week before its reference date. Their scores of a
    share are set beside ours, and their others beside those of our main target.
    """
    origins = pd.DatetimeIndex(scored["reference_date"].unique()).sort_values()
    rounds = others["reference_date"]
    before = origins[(origins.searchsorted(rounds) - 1).clip(0)]
    theirs = others.assign(
        target=np.where(others["of_share"], READINGS["share"], str(main_target(scored["target"].unique()))),
        round=rounds,
        reference_date=before,
        target_end_date=rounds + pd.to_timedelta(WEEK * others["horizon"], unit="D"),
    )[(rounds - before).dt.days.between(1, WEEK)]
    keys = ["location", "reference_date", "target", "target_end_date"]
    paired = scored.merge(theirs.drop(columns="horizon"), on=keys, suffixes=("", "_other"))
    days = pd.Series(np.sort(paired["round"].unique()), dtype=rounds.dtype)
    first_rounds = days.groupby((by_season & (days.diff() > _BREAK)).cumsum()).transform("first")
    paired["season_from"] = paired["round"].map(dict(zip(days, first_rounds, strict=True)))
    groups = paired.groupby(["season_from", "target", "model_id", paired["model"].rename("against")])
    means = groups[["wis", "wis_other", "log_wis", "log_wis_other", "coverage_90", "covered90"]].mean()
    columns = {
        "n": groups.size(),
        "relative_wis": means["wis"] / means["wis_other"],
        "relative_log_wis": means["log_wis"] / means["log_wis_other"],
        "coverage_90": means["coverage_90"],
        "their_coverage_90": means["covered90"],
    }
    return pd.DataFrame(columns).reset_index()
