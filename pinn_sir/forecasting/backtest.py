"""Forecast from rolling origins, each on earlier data only, and score the forecasts."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from pinn_sir.data.cases import Cases, Day
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecast import check_shared, parse_day, predict_all, to_last_report
from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, ForecasterChoice, resolve_forecaster
from pinn_sir.forecasting.origin import Origin, OriginSettings
from pinn_sir.forecasting.quantiles import TARGETS, Quantiles, long_table
from pinn_sir.forecasting.scores import score_table
from pinn_sir.forecasting.targets import WEEK, observed, report_dates
from pinn_sir.options import checked_keywords, listed, require_whole
from pinn_sir.plotting import Plottable

# Unless told, a backtest starts once it has this much history, and has no more origins than this.
_HISTORY = pd.Timedelta(weeks=3)
_MOST_ORIGINS = 52


class OriginResult(NamedTuple):
    reference_date: pd.Timestamp
    forecasts: dict[str, Quantiles]
    warnings: list[str]


Predict = Callable[[pd.Timestamp], OriginResult]
Mapper = Callable[[Predict, Sequence[pd.Timestamp]], Iterable[OriginResult]]


@dataclass(frozen=True, eq=False)
class Backtest(Plottable):
    """`table` is forecast.csv and `scores` is scores.csv. `observed` has what they were scored against."""

    table: pd.DataFrame = field(repr=False)
    scores: pd.DataFrame = field(repr=False)
    observed: pd.DataFrame = field(repr=False)
    forecaster: str
    warnings: tuple[str, ...] = ()

    @property
    def target(self) -> str | None:
        """The main one of the targets that were scored."""
        scored = set(self.scores["target"])
        return next((name for name in ("weekly_cases", *TARGETS) if name in scored), None)


@checked_keywords
def backtest(
    cases: Cases,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | None] | None = None,
    forecaster: ForecasterChoice = DEFAULT,
    against: str | Sequence[str] = ("trend",),
    first_origin: Day | None = None,
    last_origin: Day | None = None,
    every: int = WEEK,
    horizon: int = OriginSettings.horizon,
    window: int = OriginSettings.window,
    draws: int = OriginSettings.draws,
    seed: int = 0,
    device: str = "cpu",
    mapper: Mapper = map,
) -> Backtest:
    """Forecast from a row of past days, each time on earlier data only, and score the forecasts.

    The keywords that are not listed here are those of `forecast`.

    Args:
        cases: What `read_cases` returns.
        against: Other forecasters to score, beside the flat baseline.
        first_origin: The default is after three weeks of data, and at most 52 origins.
        last_origin: The default is a week before the last report.
        every: Days between origins.
        mapper: Takes the place of `map` over the origins, for example to show progress or to keep results.

    Returns:
        A `Backtest`, with every forecast in `table`, their `scores` and `plot()`.

    Example:
        >>> scores = pinn_sir.backtest(pinn_sir.read_cases("seoul"), horizon=7).scores
    """
    settings, chosen = OriginSettings(horizon, window, draws), resolve_forecaster(forecaster)
    rivals = [resolve_forecaster(name) for name in (Baseline.name, *listed(against))]
    forecasters = {chosen.name: chosen} | {rival.name: rival for rival in rivals if rival.name != chosen.name}
    declared, given = resolve_model(model), dict(rates or {})
    declared.fixed_rates(given)
    check_shared(cases, seed, device)

    def predict(day: pd.Timestamp) -> OriginResult:
        origin = Origin(to_last_report(cases.until(day)), declared, given, settings, seed, device)
        return OriginResult(origin.date, predict_all(forecasters.values(), origin), origin.warnings)

    # Origins between two reports have the same data, and count once.
    days = origins(cases, first_origin, last_origin, every, settings.horizon)
    results = {result.reference_date: result for result in mapper(predict, days)}
    table = pd.concat(
        [long_table(result.forecasts, cases.name, day) for day, result in results.items()], ignore_index=True
    )
    reported = observed(cases)
    scores = score_table(table, reported, Baseline.name)
    warnings = _gathered(results.values())
    if scores.empty:
        warnings.append(
            "No forecast ends on a day with a report, so nothing is scored. Lengthen the horizon."
        )
    return Backtest(table, scores, reported, chosen.name, tuple(warnings))


def origins(
    cases: Cases, since: Day | None, until: Day | None, every: int, horizon: int
) -> list[pd.Timestamp]:
    """They count on from the first origin if it is given, and otherwise back from the last."""
    reports = report_dates(to_last_report(cases))
    step = pd.Timedelta(days=require_whole("every", every, 1, 20_000))
    last = reports[-1] - pd.Timedelta(days=min(horizon, WEEK))
    if until is not None:
        last = parse_day("last_origin", until, cases)
    if since is not None:
        first = parse_day("first_origin", since, cases)
    else:
        earlier = min(max((last - reports[0] - _HISTORY) // step, 0), _MOST_ORIGINS - 1)
        first = max(last - earlier * step, reports[0] + pd.Timedelta(weeks=1))
    if first > last:
        raise InputError(
            f"{cases.name}: there is no origin from {first:%Y-%m-%d} to {last:%Y-%m-%d}. An origin needs a "
            "week of reports before it, and later reports to be scored on. "
            "Set backtest.first_origin and backtest.last_origin, or give more days."
        )
    return list(pd.date_range(first, last, freq=step))


def _gathered(results: Iterable[OriginResult]) -> list[str]:
    """Each warning once, with the origins that gave it."""
    days: dict[str, list[str]] = {}
    for result in results:
        for text in dict.fromkeys(result.warnings):
            days.setdefault(text, []).append(f"{result.reference_date:%Y-%m-%d}")
    return [
        f"Origin {found[0]}{f' and {len(found) - 1} more' if found[1:] else ''}: {text}"
        for text, found in days.items()
    ]
