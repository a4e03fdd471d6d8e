"""Forecast once, from data or from a saved fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, ForecasterChoice, resolve_forecaster
from pinn_sir.forecasting.forecasters.echo import EchoState, check_echo
from pinn_sir.forecasting.hub.requests import Hub
from pinn_sir.forecasting.hub.submission import submission_table
from pinn_sir.forecasting.hub.target_data import read_hub
from pinn_sir.forecasting.origin import Origin, OriginSettings
from pinn_sir.forecasting.plan import full_names, make_plan, parse_day, without_effect
from pinn_sir.forecasting.quantiles import LEVELS, long_table, wide
from pinn_sir.forecasting.rounds import predict_round
from pinn_sir.forecasting.targets import COUNTED, WEEK, main_target, observed, round_date, to_last_report
from pinn_sir.options import listed, require_choice, require_whole
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False)
class Forecast(Plottable):
    """`table` is forecast.csv, and `observed` has what was reported of each target, by date.

    `expected` has, for each location, the counts up to the origin as they should be once all reports are in.
    `doubts` has the reason for each location whose last count may not be true, and `failures` the message
    for each that was not forecast. `submission` is submission.csv, for the hub's `round`.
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
    doubts: Mapping[str, str] = field(default_factory=dict)
    round: str | None = None
    # Where locations go by codes: the name of each.
    names: Mapping[str, str] = field(default_factory=dict, repr=False)

    @cached_property
    def target(self) -> str:
        """The main one of the targets, such as "weekly_cases"."""
        return str(main_target(self.table["target"].unique()))

    @property
    def several(self) -> bool:
        """Whether it is of regions or groups, so that `observed` is indexed by location and date."""
        return self.observed.index.nlevels > 1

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
        index = ["location", "target_end_date"] if self.several and location is None else "target_end_date"
        return rows.pivot(index=index, columns="output_type_id", values="value")

    def history(self, location: str) -> pd.Series:
        """The main target on each day with a report up to the origin, corrected for late reports."""
        reports = self.observed.loc[location] if self.several else self.observed
        reported, expected = reports[self.target][: self.reference_date], self.expected[location]
        if self.target not in expected:
            return reported.dropna()
        corrected = expected[self.target].reindex(reported.dropna().index).dropna()
        return corrected if len(corrected) else expected[self.target].fillna(0)

    def outlook(self) -> pd.DataFrame:
        """A row a location, with the main target now and a week ahead, by falling chance of a rise.

        A location whose last count is in doubt comes last, with no chance and with the reason in `doubt`.

        Example:
            >>> rising = pinn_sir.forecast(pinn_sir.read_cases("seoul")).outlook()["chance_of_rise"]
        """
        rows = self.table[self.table["target"] == self.target]
        names, quantiles = wide(rows[rows["horizon"] == min(WEEK, rows["horizon"].max())])
        last = [self._last_count(location) for location in names["location"]]
        # A count that stays the same has not risen.
        below = [
            np.interp(now + 1e-9, row + 1e-12 * LEVELS, LEVELS)
            for now, row in zip(last, quantiles, strict=True)
        ]
        table = names[["location", "target", "target_end_date"]].assign(last_count=last)
        table[["q05", "median", "q95"]] = quantiles[:, np.searchsorted(LEVELS, [0.05, 0.5, 0.95])]
        doubts = table["location"].map(lambda location: self.doubts.get(location, ""))
        table = table.assign(chance_of_rise=np.where(doubts == "", np.round(1 - np.array(below), 2), np.nan))
        table["doubt"] = doubts
        if self.names:
            table.insert(1, "name", table["location"].map(self.names))
        return table.sort_values("chance_of_rise", ascending=False, kind="stable", ignore_index=True)

    def _last_count(self, location: str) -> float:
        expected = self.expected[location].get(self.target, pd.Series()).dropna()
        return (expected if len(expected) else self.history(location)).iloc[-1]


def forecast(
    cases: Cases | Regions | FitResult | None = None,
    *,
    forecaster: ForecasterChoice = DEFAULT,
    origin: Day | None = None,
    horizon: int = OriginSettings.horizon,
    window: int = OriginSettings.window,
    draws: int = OriginSettings.draws,
    hub: str | os.PathLike[str] | None = None,
    target: str | Sequence[str] | None = None,
    round: str | None = None,
    output_types: Sequence[str] | None = None,
    end_offset: int | None = None,
    rate_change: Mapping[str, Any] | None = None,
    total: str | None = None,
    seed: int = 0,
    cores: int = 1,
    **fit_options: Any,
) -> Forecast:
    """Forecast what will be reported, as 23 quantiles for each day ahead.

    Args:
        cases: What `read_cases` returns, for one region, all together, or groups. Or a fit, which brings its
            own data, model, fixed rates, generation interval and loss. The default is the `hub`'s own data.
        forecaster: A name, or a mapping of `name` and that forecaster's options.
        origin: Use only what was known on this day. The default is all.
        horizon: Days ahead. A hub's horizons lengthen it.
        window: The recent days that the rates are learned from.
        draws: Simulated futures behind the quantiles.
        hub: A hubverse hub's folder or its tasks.json, to make a `submission` for.
        target: The hub's name of the target, a list of them, or "all" that can be served.
        round: The id of the hub's round. The default is the first that lies ahead of the last report.
        output_types: Those to submit. The default is all for a list or "all", and otherwise the quantiles.
        end_offset: The days from a round's date to the end of its horizon 0, if the hub's files do not say.
        rate_change: The thresholds `stable`, `large` and `fewest` of the hub's categories of change.
        total: A name under which to forecast the sum of the regions too.
        seed: Sets the fit's first weights and the simulated futures.
        cores: The most processes to fork for the regions, on Linux. The result stays the same.
        fit_options: Keywords of `fit`, such as `model`, `rates`, `generation`, `loss`, `terms`, `network`,
            `optimizer` and `device`. The likelihood is always that of "counts".

    Returns:
        A `Forecast`, with its `table`, `quantiles(target)` and `plot()`.

    Example:
        >>> weeks = pinn_sir.forecast(pinn_sir.read_cases("south_korea"), horizon=14).quantiles()
    """
    settings, chosen = OriginSettings(horizon, window, draws), resolve_forecaster(forecaster)
    rules = target, round, output_types, end_offset, rate_change
    if hub is None and any(rule is not None for rule in rules):
        raise InputError(
            "forecast.target, round, output_types, end_offset and rate_change concern a hub. "
            "Set forecast.hub=tasks.json too."
        )
    asking = None if hub is None else Hub(hub, *rules)
    source = read_hub(hub, listed(target)) if cases is None else cases
    cases, plan = make_plan(source, settings, total, seed, fit_options, forecast)
    known = cases if origin is None else cases.known_on(parse_day("origin", origin, cases))
    if asking:
        known = asking.known_by_deadline(known)
        requests = asking.requests(known, plan.horizon)
        days = (max(end for request in requests for end in request.ends.values()) - round_date(known)).days
        # Deaths are counted by the week only where they are the main series.
        wanted = next((x for x in reversed(COUNTED) if x in [each.series for each in requests]), None)
        total = plan.total or requests[0].task.total_of([*known.members, *getattr(known, "failures", ())])
        plan = replace(plan, horizon=max(plan.horizon, days), wanted=wanted, total=total)
    made = predict_round(plan, known, [chosen], require_whole("cores", cores, 1))
    submission = submission_table(asking, requests, made, plan.seed) if asking else None
    warnings = [
        *without_effect(plan, cases, [chosen]),
        *made.all_warnings,
        *(asking.warnings if asking else ()),
    ]
    result = Forecast(
        long_table(made.forecasts, made.date),
        observed(cases, plan.model, plan.wanted, plan.total),
        chosen.name,
        made.date,
        tuple(dict.fromkeys(warnings)),
        submission=submission,
        failures=made.failures,
        expected=made.expected,
        doubts={name: doubt for name, doubt in made.doubts.items() if doubt},
        round=asking.round if asking else None,
        names=full_names(cases),
    )
    if isinstance(chosen, EchoState) and len(cases.members) == 1:
        (name, past), (whole,) = *known.members.items(), cases.members.values()
        tested, errors = check_echo(chosen, Origin(plan, name, to_last_report(past)), whole)
        result = replace(result, rates=tested, rate_errors=errors)
    return result
