"""Estimate what the last counts will be once their late reports are in."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pinn_sir.commands.config import ModelConfig, model_from
from pinn_sir.commands.fit_config import LossConfig
from pinn_sir.commands.several.data import with_data
from pinn_sir.data.reading import read_data
from pinn_sir.dynamics.generation import GenerationSettings
from pinn_sir.errors import InputError
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.text_tables import indented

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.forecasting.nowcasting import Nowcast

# The most rows that are printed: of one nowcast's dates, and of several regions or series.
_HEADLINE_DATES = 7
_HEADLINE_ROWS = 14


@dataclass
class NowcastConfig(ModelConfig):
    generation: GenerationSettings = field(default_factory=GenerationSettings)
    loss: LossConfig = field(default_factory=LossConfig)


def run(config: NowcastConfig, folder: Path) -> Outcome:
    loss = asdict(config.loss)
    for key in ("terms", "likelihoods"):
        if loss.pop(key):
            raise InputError(
                f"A nowcast takes no loss.{key}. Leave it out, or use pinn-sir fit, which corrects for late "
                "reports too."
            )
    cases = read_data(config.data)
    from pinn_sir.forecasting.nowcasting import nowcast

    result = nowcast(
        cases,
        model=model_from(config.model),
        rates=config.model.rates,
        generation=asdict(config.generation),
        loss=loss,
        seed=config.seed,
        device=config.device,
    )
    latest = _latest(result)
    headline = _headline(result, latest)
    results: dict[str, Any] = {"latest": latest.to_dict("records"), "failures": result.failures}
    tables = {"nowcast": result.table, "completeness": result.reports}
    if result.fit:
        headline += result.fit.headline()
        results["last_day"], tables["curves"] = result.fit.summary()["last_day"], result.fit.curves()
    outcome = Outcome(headline, results, tables, result, list(result.warnings), passed=result.passed)
    return with_data(outcome, cases)


def _latest(result: Nowcast) -> pd.DataFrame:
    """The last week of dates of a single nowcast, or the last date of each among several."""
    rows = result.summary()
    keys = [key for key in ("region", "series") if key in rows]
    return rows.groupby(keys).tail(1) if keys else rows.tail(_HEADLINE_DATES)


def _headline(result: Nowcast, latest: pd.DataFrame) -> list[str]:
    shown = latest.head(_HEADLINE_ROWS).to_dict("records")
    keys = [key for key in ("region", "series") if key in latest]
    cells = [[*map(str.capitalize, keys), "Date", "So far", "Share in", "Median", "90% interval"]]
    for row in shown:
        # A share may be far below 1.
        form = ",.0f" if row["q95"] >= 100 or row["reported"] % 1 == 0 else ".3g"
        so_far, median, low, high = (format(row[x], form) for x in ("reported", "median", "q05", "q95"))
        numbers = [so_far, f"{row['completeness']:.0%}", median, f"{low} to {high}"]
        cells.append([*(str(row[key]) for key in keys), f"{row['date']:%Y-%m-%d}", *numbers])
    lines = [
        f"{result.name}: {' and '.join(result.series)} once reports are in, as medians with 90% intervals",
        *indented(cells),
    ]
    if len(latest) > len(shown):
        lines.append(f"  and {len(latest) - len(shown)} more in nowcast.csv")
    return lines
