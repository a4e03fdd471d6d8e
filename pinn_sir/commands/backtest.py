"""Forecast from rolling origins, and score the forecasts."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from pinn_sir.commands.config import cases_from, register
from pinn_sir.commands.forecast import ForecasterConfig, headline_horizons
from pinn_sir.commands.kept_origins import KeptOrigins, fingerprint
from pinn_sir.forecasting.backtest import backtest
from pinn_sir.forecasting.origin import OriginSettings
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome

_CAPTIONS = {
    "backtest": "Each fan is the first two weeks of a forecast that was made from earlier data only.",
    "scores": "Means over the origins. Below 1 on the left, a forecaster beats the flat baseline. "
    "On the right, well-calibrated intervals lie near the dashed line.",
}


@dataclass
class BacktestSettings(OriginSettings):
    first_origin: str | None = None
    last_origin: str | None = None
    every: int = 7
    against: list[str] = field(default_factory=lambda: ["trend"])


@dataclass
class BacktestConfig(ForecasterConfig):
    backtest: BacktestSettings = field(default_factory=BacktestSettings)


def run(config: BacktestConfig, folder: Path) -> Outcome:
    cases, arguments = cases_from(config.data), config.arguments() | asdict(config.backtest)
    result = backtest(
        cases, mapper=KeptOrigins(folder / "origins", fingerprint(cases, arguments)), **arguments
    )
    origins = result.table["reference_date"].unique()
    headline = [
        f"{cases.name}: {result.forecaster} forecasts from {len(origins)} origin{'s' * (len(origins) > 1)}, "
        f"{origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}"
    ]
    results = {"forecaster": result.forecaster, "origins": len(origins)}
    if target := result.target:
        scores = result.scores[result.scores["target"] == target]
        scores = scores[headline_horizons(scores["horizon"])].sort_values(["horizon", "wis"])
        headline += [
            f"Scores of {target}",
            "  days  forecaster  origins          WIS  to baseline          MAE  90% coverage",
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
    tables, figures = {"scores": result.scores, "forecast": result.table}, draw_all(result)
    return Outcome(headline, results, tables, figures, list(result.warnings), cases, captions=_CAPTIONS)


register("backtest", BacktestConfig)
