"""Forecast once, from data or from a saved fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, ForecasterChoice, resolve_forecaster
from pinn_sir.forecasting.forecasters.echo import EchoState, check_echo
from pinn_sir.forecasting.hub.submission import asked_series, hub_warnings, submission_table
from pinn_sir.forecasting.hub.tasks import read_task
from pinn_sir.forecasting.origin import OriginSettings
from pinn_sir.forecasting.plan import Plan, parse_day
from pinn_sir.forecasting.quantiles import LEVELS, long_table, wide
from pinn_sir.forecasting.rounds import predict_round
from pinn_sir.forecasting.targets import WEEK, all_report_dates, main_target, observed, to_last_report
from pinn_sir.options import require_choice
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False)
class Forecast(Plottable):
    """`table` is forecast.csv, and `observed` has what was reported of each target, by date.

    `expected` has, for each location, the counts up to the origin as they should be once all reports are in.
    `submission` is submission.csv, and `failures` has the message for each region that was not forecast.
    `rates` and `rate_errors` test echo state networks on difference rates, where reports follow the origin.
    """

    table: pd.DataFrame = field(repr=False)
    observed: pd.DataFrame = field(repr=False)
    forecaster: str
    reference_date: pd.Timestamp
    warnings: tuple[str, ...] = ()
    rates: pd.DataFrame | None = field(default=None, repr=False)
    rate_errors: pd.DataFrame | None = field(default=None, repr=False)
    submission: pd.DataFrame | None = field(default=None, repr=False)
    failures: Mapping[str, str] = field(default_factory=dict)
    expected: Mapping[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    @property
    def target(self) -> str:
        """The main one of the targets, such as "weekly_cases"."""
        return str(main_target(self.table["target"].unique()))

    def quantiles(self, target: str | None = None, location: str | None = None) -> pd.DataFrame:
        """One target, with a row for each date and a column for each quantile level.

        Args:
            target: The default is the main one, such as "weekly_cases".
            location: One of several regions. Without it, their rows are indexed by location and date.

        Example:
            >>> medians = pinn_sir.forecast(pinn_sir.read_cases("seoul")).quantiles("active")[0.5]
        """
        require_choice("target", target or self.target, list(self.table["target"].unique()))
        rows = self.table[self.table["target"] == (target or self.target)]
        if location is not None:
            require_choice("location", location, list(rows["location"].unique()))
            rows = rows[rows["location"] == location]
        several = location is None and self.observed.index.nlevels > 1
        index = ["location", "target_end_date"] if several else "target_end_date"
        return rows.pivot(index=index, columns="output_type_id", values="value")

    def history(self, location: str) -> pd.Series:
        """The main target on each day with a report up to the origin, corrected for late reports."""
        reports = self.observed.loc[location] if self.observed.index.nlevels > 1 else self.observed
        reported, expected = reports[self.target][: self.reference_date], self.expected[location]
        if self.target not in expected:
            return reported.dropna()
        corrected = expected[self.target].reindex(reported.dropna().index).dropna()
        return corrected if len(corrected) else expected[self.target].fillna(0)

    def outlook(self) -> pd.DataFrame:
        """A row a location, with the main target now and a week ahead, by falling chance of a rise.

        Example:
            >>> rising = pinn_sir.forecast(pinn_sir.read_cases("seoul")).outlook()["chance_of_rise"]
        """
        rows = self.table[self.table["target"] == self.target]
        names, quantiles = wide(rows[rows["horizon"] == min(WEEK, rows["horizon"].max())])
        last = [self.history(location).iloc[-1] for location in names["location"]]
        # A count that stays the same has not risen.
        below = [
            np.interp(now + 1e-9, row + 1e-12 * LEVELS, LEVELS)
            for now, row in zip(last, quantiles, strict=True)
        ]
        table = names[["location", "target", "target_end_date"]].assign(last_count=last)
        table[["q05", "median", "q95"]] = quantiles[:, np.searchsorted(LEVELS, [0.05, 0.5, 0.95])]
        table["chance_of_rise"] = np.round(1 - np.array(below), 2)
        return table.sort_values("chance_of_rise", ascending=False, kind="stable", ignore_index=True)


def forecast(
    cases: Cases | Regions | FitResult,
    *,
    forecaster: ForecasterChoice = DEFAULT,
    origin: Day | None = None,
    horizon: int = OriginSettings.horizon,
    window: int = OriginSettings.window,
    draws: int = OriginSettings.draws,
    hub: str | os.PathLike[str] | None = None,
    target: str | None = None,
    total: str | None = None,
    seed: int = 0,
    **fit_options: Any,
) -> Forecast:
    """Forecast what will be reported, as 23 quantiles for each day ahead.

    Args:
        cases: What `read_cases` returns, for one region, all together, or groups. Or a fit, which brings its
            own data, model, fixed rates, generation interval and loss.
        forecaster: A name, or a mapping of `name` and that forecaster's options.
        origin: Use only what was known on this day. The default is all.
        horizon: Days ahead. A hub's horizons lengthen it.
        window: The recent days that the rates are learned from.
        draws: Simulated futures behind the quantiles.
        hub: A hubverse hub's tasks.json, to make a `submission` for.
        target: The hub's name of the target.
        total: A name under which to forecast the sum of the regions too.
        seed: Sets the fit's first weights and the simulated futures.
        fit_options: Keywords of `fit`, such as `model`, `rates`, `generation`, `loss`, `terms`, `network`,
            `optimizer` and `device`. The likelihood is always that of "counts".

    Returns:
        A `Forecast`, with its `table`, `quantiles(target)` and `plot()`.

    Example:
        >>> weeks = pinn_sir.forecast(pinn_sir.read_cases("south_korea"), horizon=14).quantiles()
    """
    settings, chosen = OriginSettings(horizon, window, draws), resolve_forecaster(forecaster)
    plan = Plan.of(cases, settings, total, seed, fit_options, forecast)
    cases, total = plan.cases, plan.total
    known = cases if origin is None else cases.known_on(parse_day("origin", origin, cases))
    task = series = None
    if hub is not None:
        last = all_report_dates(known)[-1]
        task = read_task(hub, target, last)
        series = asked_series(task, known)
        days = max([settings.horizon, *((end - last).days for end in task.end_dates(last).values())])
        settings = replace(settings, horizon=days)
        total = total or task.total_of([*known.members, *getattr(known, "failures", ())])
    elif target is not None:
        raise InputError("forecast.target names a hub's target. Set forecast.hub=tasks.json too.")
    plan = replace(plan, settings=settings, wanted=series)
    made = predict_round(known, plan.origin, [chosen], total)
    result = Forecast(
        long_table(made.forecasts, made.date),
        observed(cases, plan.model, series, total),
        chosen.name,
        made.date,
        tuple(dict.fromkeys([*plan.unused([chosen]), *made.all_warnings])),
        failures=made.failures,
        expected=made.expected,
    )
    if task is not None and series is not None:
        warnings = (*result.warnings, *hub_warnings(task, made, known))
        result = replace(result, submission=submission_table(task, made, series), warnings=warnings)
    if isinstance(chosen, EchoState) and len(cases.members) == 1:
        (name, past), (whole,) = *known.members.items(), cases.members.values()
        tested, errors = check_echo(chosen, plan.origin(name, to_last_report(past)), whole)
        result = replace(result, rates=tested, rate_errors=errors)
    return result
