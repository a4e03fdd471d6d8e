"""Forecast the coming weeks, from data or from a saved fit."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import MISSING

from pinn_sir.commands.config import ModelSettings, RunConfig, cases_from, model_from, register
from pinn_sir.data.cases import Cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecast import Forecast, forecast
from pinn_sir.forecasting.forecasters.catalogue import FORECASTERS
from pinn_sir.forecasting.origin import Forecaster, OriginSettings
from pinn_sir.forecasting.quantiles import MEDIAN, interval, wide
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.pinn.results.fitted import load
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome

_CAPTIONS = {
    "forecast": "The median forecast, and the ranges that should hold half and nine in ten of the reports.",
    "rates": "The networks learned from the days before their lines begin. One step ahead they are given "
    "each day's true rate. Running freely they are given only their own output.",
}


@dataclass
class ForecastSection(OriginSettings):
    origin: str | None = None
    # The run folder or model file of a saved fit, to forecast from in place of `data` and `model`.
    fit: str | None = None


@dataclass
class ForecasterConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    forecaster: Forecaster = MISSING

    def arguments(self) -> dict[str, Any]:
        """What `forecast` and `backtest` both take."""
        shared = {"forecaster": self.forecaster, "seed": self.seed, "device": self.device}
        return {"model": model_from(self.model), "rates": self.model.rates, **shared}


@dataclass
class ForecastConfig(ForecasterConfig):
    forecast: ForecastSection = field(default_factory=ForecastSection)


def run(config: ForecastConfig, folder: Path) -> Outcome:
    options = asdict(config.forecast) | config.arguments()
    path = options.pop("fit")
    if path is None:
        cases = cases_from(config.data)
        return _outcome(forecast(cases, **options), cases)
    if config.data != DataSettings(name="south_korea") or config.model != ModelSettings():
        raise InputError(
            "forecast.fit brings its own data and model. Leave out the data and model keys, or forecast.fit."
        )
    saved = load(path, config.device)
    del options["model"]
    return _outcome(forecast(saved, **options), saved.cases)


def headline_horizons(horizons: pd.Series) -> pd.Series:
    """Marks the first four whole weeks, or the last day where there is none."""
    weekly = (horizons % WEEK == 0) & (horizons <= 4 * WEEK)
    return weekly if weekly.any() else horizons == horizons.max()


def _outcome(result: Forecast, cases: Cases) -> Outcome:
    rows, quantiles = wide(result.table)
    rows["median"], (rows["q05"], rows["q95"]) = quantiles[:, MEDIAN], interval(quantiles, 90)
    rows = rows[headline_horizons(rows["horizon"]) & (rows["target"] != "new_cases")]
    rows = rows[["target", "horizon", "target_end_date", "median", "q05", "q95"]]
    headline = [
        f"{cases.name}: {result.forecaster} forecast from {result.reference_date:%Y-%m-%d}, "
        "as medians with 90% intervals",
        *(
            f"  {row.target:<12}  {row.target_end_date:%Y-%m-%d}  {row.median:>11,.0f}  "
            f"({row.q05:,.0f} to {row.q95:,.0f})"
            for row in rows.itertuples()
        ),
    ]
    results = {
        "forecaster": result.forecaster,
        "reference_date": result.reference_date,
        "forecasts": rows.to_dict("records"),
    }
    tables, figures = {"forecast": result.table}, draw_all(result)
    if result.rates is not None and result.rate_errors is not None:
        errors = result.rate_errors.set_index("name")
        headline += [
            "Mean squared error after the origin",
            *errors.to_string(float_format="{:.3g}".format, index_names=False).splitlines(),
        ]
        results["rate_errors"] = errors.to_dict("index")
        tables |= {"rate_errors": result.rate_errors, "rates": result.rates}
    return Outcome(headline, results, tables, figures, list(result.warnings), cases, captions=_CAPTIONS)


register("forecast", ForecastConfig)
for _name, _kind in FORECASTERS.items():
    register(_name, _kind, group="forecaster")
