"""Forecast once, from data or from a saved fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Day, to_day
from pinn_sir.devices import resolve_device
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, ForecasterChoice, resolve_forecaster
from pinn_sir.forecasting.forecasters.echo import EchoState, check_echo
from pinn_sir.forecasting.origin import Forecaster, Origin, OriginSettings
from pinn_sir.forecasting.quantiles import Quantiles, long_table
from pinn_sir.forecasting.targets import WEEK, observed, report_dates
from pinn_sir.options import checked_keywords, require_choice, require_whole
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False)
class Forecast(Plottable):
    """`table` is forecast.csv, and `observed` has what was reported of each target, by date.

    `rates` and `rate_errors` test echo state networks on difference rates, where reports follow the origin.
    """

    table: pd.DataFrame = field(repr=False)
    observed: pd.DataFrame = field(repr=False)
    forecaster: str
    reference_date: pd.Timestamp
    warnings: tuple[str, ...] = ()
    rates: pd.DataFrame | None = field(default=None, repr=False)
    rate_errors: pd.DataFrame | None = field(default=None, repr=False)

    def quantiles(self, target: str = "weekly_cases") -> pd.DataFrame:
        """One target, with a row for each date and a column for each quantile level."""
        require_choice("target", target, list(self.table["target"].unique()))
        rows = self.table[self.table["target"] == target]
        return rows.pivot(index="target_end_date", columns="output_type_id", values="value")


@checked_keywords
def forecast(
    cases: Cases | Fit,
    *,
    model: str | Model | None = None,
    rates: Mapping[str, float | None] | None = None,
    forecaster: ForecasterChoice = DEFAULT,
    origin: Day | None = None,
    horizon: int = OriginSettings.horizon,
    window: int = OriginSettings.window,
    draws: int = OriginSettings.draws,
    seed: int = 0,
    device: str = "cpu",
) -> Forecast:
    """Forecast what will be reported, as 23 quantiles for each day ahead.

    Args:
        cases: What `read_cases` returns, or a fit, which brings its own data, model and fixed rates.
        model: A built-in model's name, or a `Model`. The default is "sir".
        rates: Rates to fix, per day, such as {"gamma": 0.2}.
        forecaster: A name, or a mapping of `name` and that forecaster's options.
        origin: Use no data after this day. The default is the last report.
        horizon: Days ahead.
        window: The recent days that the rates are learned from.
        draws: Simulated futures behind the quantiles.
        seed, device: As in `fit`.

    Returns:
        A `Forecast`, with its `table`, `quantiles(target)` and `plot()`.

    Example:
        >>> weeks = pinn_sir.forecast(pinn_sir.read_cases("south_korea"), horizon=14).quantiles()
    """
    settings, chosen = OriginSettings(horizon, window, draws), resolve_forecaster(forecaster)
    saved = None
    if isinstance(cases, Fit):
        if model is not None or rates:
            raise InputError("A saved fit brings its own model and rates. Leave them out, or give the data.")
        saved = cases
        cases, model = saved.cases, saved.model
        rates = {name: saved.fixed.get(name) for name in model.rate_names}
    check_shared(cases, seed, device)
    known = to_last_report(cases if origin is None else cases.until(parse_day("origin", origin, cases)))
    start = Origin(known, resolve_model(model or "sir"), dict(rates or {}), settings, seed, device, saved)
    table = long_table(predict_all([chosen], start), cases.name, start.date)
    check = check_echo(chosen, start, cases) if isinstance(chosen, EchoState) else (None, None)
    warnings = tuple(dict.fromkeys(start.warnings))
    return Forecast(table, observed(cases), chosen.name, start.date, warnings, *check)


def check_shared(cases: Cases, seed: int, device: str) -> None:
    """The baselines make no fit, which would otherwise check these."""
    if not isinstance(cases, Cases):
        raise InputError(
            "A forecast needs what pinn_sir.read_cases returns: forecast(read_cases(table, ...))."
        )
    require_whole("seed", seed, 0, 2**32 - 1)
    resolve_device(device)


def predict_all(forecasters: Iterable[Forecaster], origin: Origin) -> dict[str, Quantiles]:
    """Each forecaster's quantiles, none of them above the population."""
    ceiling = origin.cases.population or np.inf
    return {
        forecaster.name: {
            target: np.minimum(quantiles, ceiling) for target, quantiles in forecaster.predict(origin).items()
        }
        for forecaster in forecasters
    }


def to_last_report(cases: Cases) -> Cases:
    reports = report_dates(cases)
    if reports.empty:
        raise InputError(
            f"{cases.name}: a forecast needs confirmed cases or active counts, and there are none up to "
            f"{cases.dates[-1]:%Y-%m-%d}. Name their column, for example data.columns.confirmed=HEADER."
        )
    if (reports[-1] - reports[0]).days < WEEK:
        raise InputError(
            f"{cases.name}: the reports from {reports[0]:%Y-%m-%d} to {reports[-1]:%Y-%m-%d} cover less than "
            "the week that a forecast needs. Give more days, or a later origin."
        )
    return cases if reports[-1] == cases.dates[-1] else cases.between(cases.dates[0], reports[-1])


def parse_day(key: str, value: Day, cases: Cases) -> pd.Timestamp:
    """An ISO date within the data."""
    day = to_day(value, key)
    first, last = cases.dates[[0, -1]]
    if not first <= day <= last:
        raise InputError(
            f"{key} is {day:%Y-%m-%d}, outside the data of {cases.name}. "
            f"Choose a day from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    return day
