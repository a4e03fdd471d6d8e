"""Forecast the coming weeks, from data or from a saved fit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from omegaconf import MISSING

import pinn_sir
from pinn_sir.commands.config import RunConfig, register
from pinn_sir.commands.fit_config import LossConfig, MethodConfig
from pinn_sir.commands.several.data import with_data
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_region, read_regions
from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.catalogue import FORECASTERS
from pinn_sir.forecasting.origin import Forecaster, OriginSettings
from pinn_sir.forecasting.quantiles import MEDIAN, interval, wide
from pinn_sir.forecasting.rounds import some
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.pinn.settings import WindowedSettings
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.forecasting.forecast import Forecast

_HEADLINE_REGIONS = 8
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
    hub: str | None = None
    target: str | None = None
    total: str | None = None


@dataclass
class ForecasterConfig(MethodConfig):
    forecaster: Forecaster = MISSING

    def arguments(self, cases: Cases | Regions) -> dict[str, Any]:
        """What `forecast` and `backtest` both take."""
        return self.fit_options(getattr(cases, "sizes", None)) | {"forecaster": self.forecaster}


@dataclass
class ForecastConfig(ForecasterConfig):
    forecast: ForecastSection = field(default_factory=ForecastSection)


def run(config: ForecastConfig, folder: Path) -> Outcome:
    options = asdict(config.forecast)
    path = options.pop("fit")
    if path is None:
        cases = read_data(config.data)
        return _outcome(pinn_sir.forecast(cases, **options, **config.arguments(cases)), cases)
    default = MethodConfig(data=DataSettings("south_korea"), loss=LossConfig("counts"))
    default.network = WindowedSettings()
    keys = [key for key in vars(default) if key not in vars(RunConfig())]
    if given := [key for key in keys if getattr(config, key) != getattr(default, key)]:
        raise InputError(
            f"forecast.fit brings its own data and model. Leave out the {some(given)} keys, or forecast.fit."
        )
    saved = pinn_sir.load(path, config.device)
    options |= {"forecaster": config.forecaster, "seed": config.seed, "device": config.device}
    return _outcome(pinn_sir.forecast(saved, **options), saved.cases)


def read_data(settings: DataSettings) -> Cases | Regions:
    return read_regions(settings) if settings.together else read_region(settings)


def headline_horizons(horizons: pd.Series) -> pd.Series:
    """Marks the first four whole weeks, or the last day where there is none."""
    weekly = (horizons % WEEK == 0) & (horizons <= 4 * WEEK)
    return weekly if weekly.any() else horizons == horizons.max()


def _outcome(result: "Forecast", cases: Cases | Regions) -> Outcome:
    results: dict[str, Any] = {"forecaster": result.forecaster, "reference_date": result.reference_date}
    tables = {"forecast": result.table}
    headline = [
        f"{cases.name}: {result.forecaster} forecast from {result.reference_date:%Y-%m-%d}, "
        "as medians with 90% intervals"
    ]
    if cases.kind:
        outlook = result.outlook()
        tables = {"outlook": outlook, **tables}
        results |= {"regions": len(outlook), "failures": result.failures}
        headline += _regions_headline(outlook, result.failures)
    else:
        rows, quantiles = wide(result.table)
        rows["median"], (rows["q05"], rows["q95"]) = quantiles[:, MEDIAN], interval(quantiles, 90)
        rows = rows[headline_horizons(rows["horizon"]) & ~rows["target"].str.startswith("new_")]
        rows = rows[["target", "horizon", "target_end_date", "median", "q05", "q95"]]
        results["forecasts"] = rows.to_dict("records")
        width = max(12, rows["target"].str.len().max())
        headline += [
            f"  {row.target:<{width}}  {row.target_end_date:%Y-%m-%d}  {_median_and_range(row)}"
            for row in rows.itertuples()
        ]
    if result.submission is not None:
        tables["submission"] = result.submission
        headline.append(f"submission.csv has {len(result.submission):,} rows, and meets the hub's tasks.")
    if result.rates is not None and result.rate_errors is not None:
        errors = result.rate_errors.set_index("name")
        headline += [
            "Mean squared error after the origin",
            *errors.to_string(float_format="{:.3g}".format, index_names=False).splitlines(),
        ]
        results["rate_errors"] = errors.to_dict("index")
        tables |= {"rate_errors": result.rate_errors, "rates": result.rates}
    outcome = Outcome(
        headline, results, tables, partial(draw_all, result), list(result.warnings), captions=_CAPTIONS
    )
    return with_data(outcome, cases)


def _regions_headline(outlook: pd.DataFrame, failures: Mapping[str, str]) -> list[str]:
    first, width = outlook.iloc[0], outlook["location"].head(_HEADLINE_REGIONS).str.len().max()
    lines = [f"{first.target} on {first.target_end_date:%Y-%m-%d}, where a rise is likeliest"]
    lines += [
        f"  {row.location:<{width}}  {row.chance_of_rise:>4.0%}  from {row.last_count:>9,.0f} to "
        f"{_median_and_range(row)}"
        for row in outlook.head(_HEADLINE_REGIONS).itertuples()
    ]
    lines.append(f"outlook.csv has all {len(outlook)} locations.")
    return [*lines, f"Not forecast: {some(failures)}. The warnings say why."] if failures else lines


def _median_and_range(row: Any) -> str:
    return f"{row.median:>11,.0f}  ({row.q05:,.0f} to {row.q95:,.0f})"


register("forecast", ForecastConfig)
for _name, _kind in FORECASTERS.items():
    register(_name, _kind, group="forecaster")
