"""Relate a reported series, or a saved fit's rate, to covariates."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from pinn_sir.classical.regression import Regression, RegressSettings, regress
from pinn_sir.commands.config import DataConfig
from pinn_sir.data.reading import read_region
from pinn_sir.data.settings import DataSettings
from pinn_sir.reporting.run_folder import Outcome


@dataclass
class RegressConfig(DataConfig):
    regress: RegressSettings = field(default_factory=RegressSettings)


def run(config: RegressConfig, folder: Path) -> Outcome:
    only_fit = config.regress.fit is not None and config.data == DataSettings()
    result = regress(
        None if only_fit else read_region(config.data), seed=config.seed, **asdict(config.regress)
    )
    results = {
        "target": result.target,
        "split": config.regress.split,
        **result.scores.set_index("split").to_dict("index"),
        "coefficients": result.coefficients.set_index("name")["value"].to_dict(),
        "collinear": result.collinear,
    }
    tables = {
        "coefficients": result.coefficients,
        "scores": result.scores,
        "predictions": result.predictions,
        "design": result.design.reset_index(allow_duplicates=True),
    }
    headline = _headline(result, config.regress.split)
    return Outcome(headline, results, tables, result, result.warnings, result.cases)


def _headline(result: Regression, split: str) -> list[str]:
    held_out = "Random" if split == "random" else "Last"
    lines = [f"{result.cases.title}: {result.target} by least squares, with 90% intervals."]
    for term in result.coefficients.itertuples():
        estimate = (
            "left out" if pd.isna(term.value) else f"{term.value:.4g} ({term.q05:.4g} to {term.q95:.4g})"
        )
        lines.append(f"  {term.name}: {estimate}")
    for score in result.scores.itertuples():
        days = (
            f"{score.days} training days"
            if score.split == "train"
            else f"{held_out} {score.days} days, held out"
        )
        lines.append(f"{days}: R² {score.r2:.3f}, MAE {score.mae:,.6g}, RMSE {score.rmse:,.6g}")
    return [*lines, *(f"Covariates: {note}" for note in result.notes)]
