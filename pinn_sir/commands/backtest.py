"""Forecast from rolling origins, and score the forecasts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pinn_sir
from pinn_sir.commands.forecast import ForecasterConfig, headline_horizons
from pinn_sir.commands.kept_origins import KeptOrigins, fingerprint
from pinn_sir.commands.several.data import with_data
from pinn_sir.commands.several.spread_origins import spread
from pinn_sir.cores import cores_for
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_data
from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.sources import DEFAULT
from pinn_sir.data.text import plural
from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.target_data import read_hub
from pinn_sir.forecasting.origin import OriginSettings
from pinn_sir.forecasting.rounds import Predict, Round
from pinn_sir.forecasting.scores import over_locations
from pinn_sir.reporting.run_folder import Outcome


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
    # A hub's folder, whose own data take the place of `data`.
    hub: str | None = None


@dataclass
class BacktestConfig(ForecasterConfig):
    backtest: BacktestSettings = field(default_factory=BacktestSettings)


def _prepare(config: BacktestConfig, folder: Path) -> tuple[Cases | Regions, dict[str, Any], KeptOrigins]:
    settings = asdict(config.backtest)
    hub = settings.pop("hub")
    if hub is not None and (config.data.path or config.data.name != DEFAULT):
        raise InputError("backtest.hub brings its own data. Leave it out, or leave out data and data.path.")
    cases = read_data(config.data) if hub is None else read_hub(hub, (), config.data)
    arguments = config.arguments(cases) | settings
    if config.backtest.truth is not None:
        arguments["truth"] = read_data(_as_final(config.data, config.backtest.truth))
    made_from = fingerprint(cases, arguments | {"terms": config.loss.terms})
    return cases, arguments, KeptOrigins(folder / "origins", made_from, cores_for(config.device))


def _keep_origins(
    config: BacktestConfig, folder: Path, days: Sequence[pd.Timestamp], while_there: Path
) -> None:
    """A worker's part. It stops once the command that started it has cleared up."""
    cases, arguments, kept = _prepare(config, folder)

    def mapper(predict: Predict, _: object) -> Iterator[Round]:
        for day in days:
            yield from kept(predict, [day])
            if not while_there.exists():
                return

    pinn_sir.backtest(cases, mapper=mapper, **arguments)


def run(config: BacktestConfig, folder: Path) -> Outcome:
    cases, arguments, kept = _prepare(config, folder)

    def mapper(predict: Predict, days: Sequence[pd.Timestamp]) -> list[Round]:
        spread(partial(_keep_origins, config, folder), kept.missing(days), folder / ".workers", config.device)
        return kept(predict, days)

    result = pinn_sir.backtest(cases, mapper=mapper, **arguments)
    origins = result.table["reference_date"].unique()
    headline = [
        f"{cases.title}: {result.forecaster} forecasts from {plural(len(origins), 'origin')}, "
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
                f"  {row.horizon:>4}  {row.model_id:<10}  {row.n:>7}  {_score(row.wis):>11}  "
                f"{row.relative_wis:>11.2f}  {_score(row.mae):>11}  {row.coverage_90:>12.0%}"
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
    return with_data(Outcome(headline, results, tables, result, list(result.warnings)), cases)


def _score(value: float) -> str:
    return f"{value:,.1f}" if value >= 1 else f"{value:.2g}"


def _as_final(data: DataSettings, path: str) -> DataSettings:
    columns = replace(data.columns, as_of=None, report_date=None)
    return replace(data, path=path, columns=columns, as_of=None, end=None)


def _comparison_headline(rows: pd.DataFrame) -> list[str]:
    width, lines = max(rows["against"].str.len().max(), len("against")), []
    for target, part in rows.groupby("target"):
        lines += [
            f"WIS of {target} as a ratio to other models', over the forecasts that both made",
            f"  season from  {'against':<{width}}       n  counts  logs  90% coverage, and theirs",
            *(
                f"  {row.season_from:%Y-%m-%d}   {row.against:<{width}}  {row.n:>6}  "
                f"{row.relative_wis:>6.2f}  {row.relative_log_wis:>4.2f}  {row.coverage_90:>12.0%}  "
                f"{row.their_coverage_90:>10.0%}"
                for row in part.itertuples()
            ),
        ]
    return [re.sub(r" nan%?", lambda match: "-".rjust(len(match[0])), line) for line in lines]
