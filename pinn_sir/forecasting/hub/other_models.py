"""Set a backtest's scores beside those that other models had in a hub's rounds."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd

from pinn_sir.errors import InputError
from pinn_sir.forecasting.targets import READINGS, WEEK, main_target

OtherScores: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_KEYS = ["model", "reference_date", "location", "horizon"]
_SCORES = ["wis", "log_wis", "covered90"]
_SHARE_WORDS = "prop|pct|percent|share"
# A longer pause between two rounds starts a new season.
_BREAK = pd.Timedelta(weeks=8)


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
    groups = paired.rename(columns={"model": "against"}).groupby(
        ["season_from", "target", "model_id", "against"]
    )
    means = groups[["wis", "wis_other", "log_wis", "log_wis_other", "coverage_90", "covered90"]].mean()
    columns = {
        "n": groups.size(),
        "relative_wis": means["wis"] / means["wis_other"],
        "relative_log_wis": means["log_wis"] / means["log_wis_other"],
        "coverage_90": means["coverage_90"],
        "their_coverage_90": means["covered90"],
    }
    return pd.DataFrame(columns).reset_index()
