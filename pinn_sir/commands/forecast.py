"""Forecast the coming weeks, from data or from a saved fit."""

import re
from collections.abc import Mapping, Sequence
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
from pinn_sir.commands.spare_core import read_while_loading
from pinn_sir.cores import cores_for
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_data
from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.sources import DEFAULT
from pinn_sir.data.text import labelled
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.catalogue import FORECASTERS
from pinn_sir.forecasting.hub.rate_change import RateChange
from pinn_sir.forecasting.hub.target_data import read_hub, time_series_of
from pinn_sir.forecasting.origin import Forecaster, OriginSettings
from pinn_sir.forecasting.quantiles import MEDIAN, interval, wide
from pinn_sir.forecasting.rounds import some
from pinn_sir.forecasting.targets import READINGS, WEEK
from pinn_sir.options import listed
from pinn_sir.pinn.settings import WindowedSettings
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.text_tables import indented

# Whatever needs torch is imported only once the config and the file have passed.
if TYPE_CHECKING:
    from pinn_sir.forecasting.forecast import Forecast

# The most regions that the headline lists.
_HEADLINE_REGIONS = 8
_MEDIAN_AND_RANGE = ("Median", "90% interval")
_MODEL_ID = re.compile(r"\w{1,50}-\w{1,50}", re.ASCII)


@dataclass
class ForecastSection(OriginSettings):
    origin: str | None = None
    # The run folder or model file of a saved fit, to forecast from in place of `data` and `model`.
    fit: str | None = None
    hub: str | None = None
    # One of the hub's targets, a list of them, or "all".
    target: Any = None
    round: str | None = None
    # TEAM-MODEL, to write the submission under the name that the hub wants too.
    model_id: str | None = None
    output_types: list[str] | None = None
    end_offset: int | None = None
    rate_change: RateChange = field(default_factory=RateChange)
    total: str | None = None


@dataclass
class ForecasterConfig(MethodConfig):
    forecaster: Forecaster = MISSING

    def arguments(self, cases: Cases | Regions) -> dict[str, Any]:
        """What `forecast` and `backtest` both take."""
        return self.fit_options(cases.sizes) | {"forecaster": self.forecaster}


@dataclass
class ForecastConfig(ForecasterConfig):
    forecast: ForecastSection = field(default_factory=ForecastSection)


def run(config: ForecastConfig, folder: Path) -> Outcome:
    options: dict[str, Any] = asdict(config.forecast) | {"cores": cores_for(config.device)}
    path, model_id = options.pop("fit"), options.pop("model_id")
    if config.forecast.rate_change == RateChange():
        del options["rate_change"]
    if model_id is not None and not (config.forecast.hub and _MODEL_ID.fullmatch(model_id)):
        raise InputError(
            f"forecast.model_id is {model_id}. It needs forecast.hub, and the form TEAM-MODEL, each of "
            "letters, digits and underscores."
        )
    if path is None:
        cases = _read(config.data, config.forecast.hub, listed(config.forecast.target))
        return _outcome(pinn_sir.forecast(cases, **options, **config.arguments(cases)), cases, model_id)
    default = MethodConfig(data=DataSettings(DEFAULT), loss=LossConfig("counts"))
    default.network = WindowedSettings()
    keys = [key for key in vars(default) if key not in vars(RunConfig())]
    if given := [key for key in keys if getattr(config, key) != getattr(default, key)]:
        raise InputError(
            f"forecast.fit brings its own data and model. Leave out the {some(given)} keys, or forecast.fit."
        )
    saved = pinn_sir.load(path, config.device)
    options |= {"forecaster": config.forecaster, "seed": config.seed, "device": config.device}
    return _outcome(pinn_sir.forecast(saved, **options), saved.cases, model_id)


def _read(settings: DataSettings, hub: str | None, targets: Sequence[str]) -> Cases | Regions:
    """A hub's own data take the place of the default data set."""
    if settings.path is None and settings.name == DEFAULT and time_series_of(hub):
        return read_while_loading(partial(read_hub, hub, targets, settings))
    return read_data(settings)


def headline_horizons(horizons: pd.Series) -> pd.Series:
    """Marks the first four whole weeks, or the last day where there is none."""
    weekly = (horizons % WEEK == 0) & (horizons <= 4 * WEEK)
    return weekly if weekly.any() else horizons == horizons.max()


def _outcome(result: "Forecast", cases: Cases | Regions, model_id: str | None) -> Outcome:
    results: dict[str, Any] = {"forecaster": result.forecaster, "reference_date": result.reference_date}
    tables = {"forecast": result.table}
    headline = [
        f"{cases.title}: {result.forecaster} forecast from {result.reference_date:%Y-%m-%d}, "
        "as medians with 90% intervals"
    ]
    if result.several:
        outlook = result.outlook()
        tables = {"outlook": outlook, **tables}
        results |= {"regions": len(outlook), "failures": result.failures}
        headline += _regions_headline(outlook, result.names, result.failures)
    else:
        rows, quantiles = wide(result.table)
        rows["median"], (rows["q05"], rows["q95"]) = quantiles[:, MEDIAN], interval(quantiles, 90)
        rows = rows[headline_horizons(rows["horizon"]) & ~rows["target"].str.startswith("new_")]
        rows = rows[["target", "horizon", "target_end_date", "median", "q05", "q95"]]
        results["forecasts"] = rows.to_dict("records")
        cells = [
            [x.target, f"{x.target_end_date:%Y-%m-%d}", *_median_and_range(x)] for x in rows.itertuples()
        ]
        headline += indented([["Target", "Date", *_MEDIAN_AND_RANGE], *cells])
        headline += result.doubts.values()
    if result.submission is not None:
        tables["submission"], results["round"] = result.submission, result.round
        headline += _submission_headline(result.submission, str(result.round))
        if model_id is not None:
            tables[f"{result.round}-{model_id}"] = result.submission
            headline.append(f"Copy {result.round}-{model_id}.csv to the hub's model-output/{model_id}/.")
    if result.rates is not None and result.rate_errors is not None:
        errors = result.rate_errors.set_index("name")
        headline += [
            "Mean squared error after the origin",
            *errors.to_string(float_format="{:.3g}".format, index_names=False).splitlines(),
        ]
        results["rate_errors"] = errors.to_dict("index")
        tables |= {"rate_errors": result.rate_errors, "rates": result.rates}
    return with_data(Outcome(headline, results, tables, result, list(result.warnings)), cases)


def _regions_headline(
    outlook: pd.DataFrame, names: Mapping[str, str], failures: Mapping[str, str]
) -> list[str]:
    outlook = outlook.assign(location=[labelled(code, names.get(code)) for code in outlook["location"]])
    first, doubtful = outlook.iloc[0], outlook["doubt"] != ""
    shown = outlook[~doubtful].head(_HEADLINE_REGIONS)
    lines = [f"{first.target} on {first.target_end_date:%Y-%m-%d}, where a rise is likeliest"]
    cells = [
        [x.location, f"{x.chance_of_rise:.0%}", _amount(x.last_count, x.target), *_median_and_range(x)]
        for x in shown.itertuples()
    ]
    if cells:
        lines += indented([["Location", "Chance of a rise", "Last count", *_MEDIAN_AND_RANGE], *cells])
    if doubtful.any():
        lines.append(f"Not ranked, as their last counts are in doubt: {some(outlook['location'][doubtful])}.")
    lines.append(f"outlook.csv has all {len(outlook)} locations.")
    return [*lines, f"Not forecast: {some(failures)}. The warnings say why."] if failures else lines


def _submission_headline(submission: pd.DataFrame, round_id: str) -> list[str]:
    lines = [
        f"submission.csv has {len(submission):,} rows for the round {round_id}, and meets the hub's tasks."
    ]
    if "target" in submission:
        kinds = submission.groupby("target", sort=False)["output_type"].unique()
        lines += [f"  {target}: {', '.join(found)}" for target, found in kinds.items()]
    return lines


def _median_and_range(row: Any) -> list[str]:
    median, low, high = (_amount(value, row.target) for value in (row.median, row.q05, row.q95))
    return [median, f"{low} to {high}"]


def _amount(value: float, target: str) -> str:
    return f"{value:.3g}" if target in READINGS.values() and value < 100 else f"{value:,.0f}"


for _name, _kind in FORECASTERS.items():
    register(_name, _kind, group="forecaster")
