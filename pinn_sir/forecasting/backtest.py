"""Forecast from rolling origins, each on what was known by then, and score the forecasts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, ForecasterChoice, resolve_forecaster
from pinn_sir.forecasting.late_reports import settled
from pinn_sir.forecasting.origin import OriginSettings
from pinn_sir.forecasting.plan import as_of, full_names, make_plan, parse_day, without_effect
from pinn_sir.forecasting.quantiles import long_table
from pinn_sir.forecasting.rounds import Predict, Round, gathered, predict_round
from pinn_sir.forecasting.scores import (
    OtherScores,
    compare_scores,
    read_other_scores,
    score_each,
    score_table,
)
from pinn_sir.forecasting.targets import WEEK, all_report_dates, main_target, observed, period_days, usual_gap
from pinn_sir.options import listed, require_whole
from pinn_sir.plotting import Plottable

# Unless told, a backtest starts once it has this much history.
_HISTORY = pd.Timedelta(weeks=3)
# Unless told, it has no more origins than this.
_MOST_ORIGINS = 52

Mapper = Callable[[Predict, Sequence[pd.Timestamp]], Iterable[Round]]


@dataclass(frozen=True, eq=False)
class Backtest(Plottable):
    """`table` is forecast.csv and `scores` is scores.csv. `observed` has what they were scored against.

    `comparison` is comparison.csv, where other models' scores were given.
    """

    table: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    observed: pd.DataFrame = field(repr=False)
    forecaster: str
    warnings: tuple[str, ...] = ()
    comparison: pd.DataFrame | None = field(default=None, repr=False)
    # Where locations go by codes: the name of each.
    names: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def target(self) -> str | None:
        """The main one of the targets that were scored."""
        return main_target(self.scores["target"])


def backtest(
    cases: Cases | Regions,
    *,
    forecaster: ForecasterChoice = DEFAULT,
    against: str | Sequence[ForecasterChoice] = ("trend",),
    first_origin: Day | None = None,
    last_origin: Day | None = None,
    every: int = WEEK,
    horizon: int = OriginSettings.horizon,
    window: int = OriginSettings.window,
    draws: int = OriginSettings.draws,
    truth: Cases | Regions | None = None,
    other_scores: OtherScores | None = None,
    total: str | None = None,
    seed: int = 0,
    mapper: Mapper = map,
    **fit_options: Any,
) -> Backtest:
    """Forecast from a row of past days, each time on what was known by then, and score the forecasts.

    The keywords that are not listed here are those of `forecast`.

    Args:
        cases: What `read_cases` returns. Of several regions, only whole weeks ahead are kept.
        against: Other forecasters to score, beside the flat baseline.
        first_origin: The default is after three weeks of data, and at most 52 origins or every snapshot.
        last_origin: The default is a week before the last report.
        every: Days between origins.
        truth: The final counts to score on. The default is the latest version of `cases`.
        other_scores: A CSV file or table of other models' scores in a hub's rounds, to compare with.
        mapper: Takes the place of `map` over the origins, for example to show progress or to keep results.

    Returns:
        A `Backtest`, with every forecast in `table`, their `scores` and `plot()`.

    Example:
        >>> scores = pinn_sir.backtest(pinn_sir.read_cases("seoul"), horizon=7).scores
    """
    settings, chosen = OriginSettings(horizon, window, draws), resolve_forecaster(forecaster)
    rivals = [resolve_forecaster(name) for name in (Baseline.name, *listed(against))]
    forecasters = {chosen.name: chosen} | {rival.name: rival for rival in rivals if rival.name != chosen.name}
    cases, plan = make_plan(cases, settings, total, seed, fit_options, backtest)
    warnings = without_effect(plan, cases, forecasters.values())
    if plan.loss.completeness and not any(member.triangles for member in cases.members.values()):
        # The shares describe the last counts of this file. Earlier origins see finished ones.
        cases = settled(cases, plan.loss.completeness)
        plan = replace(plan, loss=replace(plan.loss, completeness=None))
    reports = all_report_dates(cases)
    longest = int(period_days(reports, usual_gap(reports)).max())
    if longest > plan.horizon:
        warnings.append(f"Reports are up to {longest} days apart, so the horizon was lengthened to that.")
        plan = replace(plan, horizon=longest)
    final = cases if truth is None else truth
    if type(final) is not type(cases):
        raise InputError("The truth must be read like the cases: both of one region, or both together.")
    others = None if other_scores is None else read_other_scores(other_scores)
    # Many regions would fill the memory with days that few want.
    step = min(WEEK, plan.horizon) if len(cases.members) > 1 and longest <= WEEK else 1

    def predict(day: pd.Timestamp) -> Round:
        made = predict_round(plan, cases.known_on(day), list(forecasters.values()))
        kept = {
            key: quantiles[step - 1 :: step].copy()
            for key, quantiles in made.forecasts.items()
            if step == 1 or not key[2].startswith("new_")
        }
        return Round(made.date, kept, made.warnings, made.failures)

    days = origins(cases, final, first_origin, last_origin, every, plan.horizon)
    # Origins between two reports have the same data, and count once.
    rounds: dict[pd.Timestamp, Round] = {}
    for made in mapper(predict, days):
        rounds.setdefault(made.date, made)
    table = pd.concat(
        [long_table(made.forecasts, day, step) for day, made in rounds.items()], ignore_index=True
    )
    reported = observed(settled(final), plan.model, total=plan.total)
    scored = score_each(table, reported)
    warnings += gathered("Origin", {f"{day:%Y-%m-%d}": made.all_warnings for day, made in rounds.items()})
    if scored.empty:
        warnings.append(
            "No forecast ends on a day with a report, so nothing is scored. Lengthen the horizon."
        )
    comparison = None
    if others is not None and not scored.empty:
        comparison = compare_scores(scored, others)
        if comparison.empty:
            warnings.append("None of the other models' scores is for a location and round of this backtest.")
    scores = score_table(scored, Baseline.name)
    return Backtest(table, scores, reported, chosen.name, tuple(warnings), comparison, full_names(cases))


def origins(
    cases: Cases | Regions,
    truth: Cases | Regions,
    since: Day | None,
    until: Day | None,
    every: int,
    horizon: int,
) -> list[pd.Timestamp]:
    """They count on from the first origin if it is given, and otherwise back from the last.

    Where the file says when its counts became known, they are days on which it was published.
    """
    reports, step = all_report_dates(cases), pd.Timedelta(days=require_whole("every", every, 1, 20_000))
    versions: list[Any] = []
    for member in cases.members.values():
        versions += [triangle.versions for triangle in member.triangles.values()]
        versions += [rows["as_of"].dropna().unique() for rows in member.reading_versions.values()]
    last = all_report_dates(truth)[-1] - pd.Timedelta(days=min(horizon, WEEK))
    last = min(last + (as_of(cases) - reports[-1]), as_of(cases)) if versions else min(last, reports[-1])
    if until is not None:
        last = parse_day("last_origin", until, cases)
    if since is not None:
        first = parse_day("first_origin", since, cases)
    else:
        earlier = max((last - reports[0] - _HISTORY) // step, 0)
        if not versions:
            earlier = min(earlier, int((_MOST_ORIGINS - 1) * max(usual_gap(reports) / every, 1)))
        first = max(last - earlier * step, reports[0] + pd.Timedelta(weeks=1))
    days = list(pd.date_range(first, last, freq=step))
    if versions:
        # Each origin moves to the version nearest to it, so a snapshot that came a day late still counts.
        published = pd.DatetimeIndex(np.unique(np.concatenate(versions)))
        published = published[(published >= first) & (published <= last)]
        nearest = published.get_indexer(pd.DatetimeIndex(days), method="nearest", tolerance=step)
        days = list(published[np.unique(nearest[nearest >= 0])])
    elif usual_gap(reports) > WEEK:
        # An origin between two reports has the same data as the earlier one, which must not be the first.
        days = list(reports[np.unique(reports.searchsorted(days, side="right") - 1)].difference(reports[:1]))
    if not days:
        raise InputError(
            f"{cases.name}: there is no origin from {first:%Y-%m-%d} to {last:%Y-%m-%d}. An origin needs a "
            "week of reports before it, and later reports to be scored on. "
            "Set backtest.first_origin and backtest.last_origin, or give more days."
        )
    return days
