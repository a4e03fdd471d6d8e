"""Forecast from rolling origins, and score the forecasts."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pinn_sir
from pinn_sir.commands.config import register
from pinn_sir.commands.forecast import ForecasterConfig, headline_horizons, read_data
from pinn_sir.commands.kept_origins import KeptOrigins, fingerprint
from pinn_sir.commands.several.data import with_data
from pinn_sir.data.settings import DataSettings
from pinn_sir.forecasting.origin import OriginSettings
from pinn_sir.forecasting.scores import over_locations
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome

_CAPTIONS = {
    "backtest": "Forecasts up to two weeks ahead, each made from what was known at its origin.",
    "scores": "Means over the origins. Below 1 on the left, a forecaster beats the flat baseline. "
    "On the right, well-calibrated intervals lie near the dashed line.",
}


@dataclass
class BacktestSettings(OriginSettings):
    first_origin: str | None = None
    last_origin: str | None = None
    every: int = 7
    against: list[str] = field(default_factory=lambda: ["trend"])
    # A file of the final counts, which is read like `data`.
    truth: str | None = None
    other_scores: str | None = None
    total: str | None = None


@dataclass
class BacktestConfig(ForecasterConfig):
    backtest: BacktestSettings = field(default_factory=BacktestSettings)


def run(config: BacktestConfig, folder: Path) -> Outcome:
    cases = read_data(config.data)
    arguments = config.arguments(cases) | asdict(config.backtest)
    if config.backtest.truth is not None:
        arguments["truth"] = read_data(_as_final(config.data, config.backtest.truth))
    kept = KeptOrigins(folder / "origins", fingerprint(cases, arguments | {"terms": config.loss.terms}))
    result = pinn_sir.backtest(cases, mapper=kept, **arguments)
    origins = result.table["reference_date"].unique()
    headline = [
        f"{cases.name}: {result.forecaster} forecasts from {len(origins)} origin{'s' * (len(origins) > 1)}, "
        f"{origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}"
    ]
    results: dict[str, Any] = {"forecaster": result.forecaster, "origins": len(origins)}
    if target := result.target:
        scores = result.scores[result.scores["target"] == target]
        scores = over_locations(scores[scores["location"].isin(list(cases.members))], "baseline")
        if not target.startswith("period_"):
            scores = scores[headline_horizons(scores["horizon"])]
        scores = scores.sort_values(["horizon", "wis"])
        headline += [
            f"Scores of {target}",
            "  days  forecaster        n          WIS  to baseline          MAE  90% coverage",
            *(
                f"  {row.horizon:>4}  {row.model_id:<10}  {row.n:>7}  {row.wis:>11,.1f}  "
                f"{row.relative_wis:>11.2f}  {row.mae:>11,.1f}  {row.coverage_90:>12.0%}"
                for row in scores.itertuples()
            ),
        ]
        own = scores[scores["model_id"] == result.forecaster]
        results["target"] = target
        for name in ("relative_wis", "coverage_90"):
            results[name] = {
                f"day_{day}": value for day, value in zip(own["horizon"], own[name], strict=True)
            }
    tables = {"scores": result.scores, "forecast": result.table}
    if result.comparison is not None and len(result.comparison):
        own = result.comparison[result.comparison["model_id"] == result.forecaster]
        headline += _comparison_headline(own)
        tables, results["comparison"] = {"comparison": result.comparison, **tables}, own.to_dict("records")
    outcome = Outcome(
        headline, results, tables, partial(draw_all, result), list(result.warnings), captions=_CAPTIONS
    )
    return with_data(outcome, cases)


def _as_final(data: DataSettings, path: str) -> DataSettings:
    columns = replace(data.columns, as_of=None, report_date=None)
    return replace(data, path=path, columns=columns, as_of=None, end=None)


def _comparison_headline(rows: pd.DataFrame) -> list[str]:
    width = max(rows["against"].str.len().max(), len("against"))
    return [
        "WIS as a ratio to other models', over the forecasts that both made",
        f"  season from  {'against':<{width}}       n  counts  logs  90% coverage, and theirs",
        *(
            f"  {row.season_from:%Y-%m-%d}   {row.against:<{width}}  {row.n:>6}  {row.relative_wis:>6.2f}  "
            f"{row.relative_log_wis:>4.2f}  {row.coverage_90:>12.0%}  {row.their_coverage_90:>10.0%}"
            for row in rows.itertuples()
        ),
    ]


register("backtest", BacktestConfig)
