"""Find when the rates changed, and fit constant rates in each phase."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.end_state import end_record
from pinn_sir.classical.piecewise.phase_data import FEWEST_ROWS, PhaseData, Span, spans_between
from pinn_sir.classical.piecewise.phase_fit import PhaseFit, PhaseProblem, carry_on, fit_in_turn
from pinn_sir.classical.piecewise.reference import read_reference
from pinn_sir.classical.piecewise.search import Refinement
from pinn_sir.classical.piecewise.settings import PhasesSettings, day_numbers
from pinn_sir.classical.piecewise.tables import fitted_table, overall_rmsle, phase_table
from pinn_sir.classical.piecewise.trend import find_bends, plane
from pinn_sir.classical.suitability import count_warnings, require_populations, require_series
from pinn_sir.data.cases import Cases, Day
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.identifiability import (
    checked_series,
    rates_to_fix,
    require_identifiable,
    require_sizes,
)
from pinn_sir.observation.series import require_kinds
from pinn_sir.options import checked_keywords
from pinn_sir.plotting import Plottable

# A series that is silent for this many last days has stopped, and is not just late.
_RECENT_DAYS = 28


@dataclass(frozen=True, eq=False)
class Phases(Plottable):
    """What `phases` returns. `plot()` draws "phase_fit", "phase_rates", "phase_rates_relative" or "sr_plane".

    Attributes:
        table: A row for each phase: its days, its rates and `rt`, with 90% intervals.
        fitted: A row a day: its phase, the compartments, and each series as observed and as fitted.
        projection: The compartments from the last day on, under the last phase's rates.
        rmsle: The error over all days.
        reference_rmsle: The same under the rates of `reference`, or None.
        handover: The last day, from which `simulate(start_from=...)` goes on.
    """

    table: pd.DataFrame
    fitted: pd.DataFrame
    projection: pd.DataFrame
    rmsle: float
    reference_rmsle: float | None
    model: Model
    handover: dict[str, Any]
    warnings: list[str]
    cases: Cases


@checked_keywords
def phases(
    cases: Cases,
    *,
    model: str | Model = "sirf",
    rates: Mapping[str, float | None] | None = None,
    change_points: Day | Iterable[Day] | None = None,
    reference: Any = None,
    count: int | None = None,
    max_count: int = PhasesSettings.max_count,
    min_days: int = PhasesSettings.min_days,
    penalty: float = PhasesSettings.penalty,
    refine: bool | None = None,
    poor_rmsle: float = PhasesSettings.poor_rmsle,
    horizon: int = PhasesSettings.horizon,
    project_from: str = PhasesSettings.project_from,
    seed: int = 0,
) -> Phases:
    """Split the days into phases, and fit constant rates in each.

    Args:
        cases: What `read_cases` returns.
        model: A built-in model's name, or a `Model`.
        rates: Rates to fix in every phase, per day.
        change_points: The first day of each phase but the first, or [] for one. The default is to find them.
        reference: A table or CSV file with `start` and each rate. It sets the phases, and is scored too.
        count: Find exactly this many phases.
        max_count: Or at most this many.
        min_days: The shortest phase to find.
        penalty: Above 1, a change needs more evidence.
        refine: Whether to move the points to where the error is least. By default only found ones move.
        poor_rmsle: A phase with more error than this is flagged.
        horizon: Days to carry the last phase on.
        project_from: "fit", or "data" to start the projection from the last reports.
        seed: Changes nothing, since nothing here is random.

    Returns:
        A `Phases`, with its `table`, `fitted`, `projection`, `warnings` and `plot()`.

    Example:
        >>> table = pinn_sir.phases(pinn_sir.read_cases("south_korea"), max_count=5).table
    """
    search = count, max_count, min_days, penalty, refine
    settings = PhasesSettings(change_points, reference, *search, poor_rmsle, horizon, project_from)
    settings.check()
    return _analyse(_checked_data(cases, resolve_model(model), rates), settings)


def _analyse(data: PhaseData, settings: PhasesSettings) -> Phases:
    cases, model = data.cases, data.model
    reference = None if settings.reference is None else read_reference(settings.reference, data)
    fits = fit_in_turn(data, spans_between(_change_points(data, settings, reference), data.days))
    table, reference_rmsle = phase_table(data, fits, settings.poor_rmsle), None
    if reference:
        rescored = [
            PhaseProblem(data, fit.span, fit.states[0]).at(given, fit.parameters[len(data.free) :])
            for fit, given in zip(fits, reference.values(), strict=True)
        ]
        table.insert(table.columns.get_loc("rmsle") + 1, "rmsle_reference", [fit.rmsle for fit in rescored])
        reference_rmsle = overall_rmsle(rescored)
    last = fits[-1].states[-1]
    if settings.project_from == "data":
        start = data.starting_state(data.days - 1, last)
        last = start.known + start.shifts @ np.minimum(last[start.hidden], start.most)
    states = carry_on(data, fits[-1], settings.horizon, last)
    projection = pd.DataFrame({"date": pd.date_range(cases.dates[-1], periods=len(states))})
    projection[list(model.compartments)] = states
    last_day = end_record(model, data.population, cases.dates, states[0], fits[-1].rates)
    warnings = [
        *count_warnings("phases", cases, data.series),
        *checked_series(model, cases),
        *_poor_fit_warnings(table, settings),
        *_vague_rate_warnings(data, fits, table),
        *_projection_warnings(data, fits[-1], settings),
    ]
    fitted, rmsle = fitted_table(data, fits), overall_rmsle(fits)
    return Phases(table, fitted, projection, rmsle, reference_rmsle, model, last_day, warnings, cases)


def _checked_data(cases: Cases, model: Model, rates: Mapping[str, float | None] | None) -> PhaseData:
    require_populations("phases", cases, model)
    require_series(cases, model)
    if not (cases.has("active") or (cases.has("confirmed") and "confirmed" in model.reported_series)):
        raise InputError(
            f"{cases.name} has neither active nor confirmed cases for the {model.name} model to follow. "
            "Name their column, for example data.columns.confirmed=HEADER. For deaths alone use pinn-sir fit."
        )
    require_sizes(model)
    require_kinds(model, cases)
    data = PhaseData(cases, model, model.fixed_rates(rates))
    _require_rows(data, Span(0, data.days), "Use a longer series.")
    simpler = "Or choose model=sir, which has fewer rates." if len(model.rates) > 2 else ""
    _require_identifiable(data, Span(0, data.days), cases.name, simpler)
    last_reports = int(np.flatnonzero(data.reported)[-FEWEST_ROWS])
    recent = Span(min(last_reports, max(data.days - _RECENT_DAYS, 0)), data.days)
    if stopped := [name for name in data.series if name not in data.series_within(recent)]:
        end = cases.dates[np.flatnonzero(np.isfinite(cases.series(stopped[0])))[-1]]
        place = f"{cases.name} after {end:%Y-%m-%d}"
        _require_identifiable(data, recent, place, f"Or stop there, with data.end={end:%Y-%m-%d}.")
    return data


def _require_identifiable(data: PhaseData, span: Span, place: str, other_cure: str) -> None:
    """Refuse where series are lacking. A rate that no series could settle only earns a warning."""
    series = data.series_within(span)
    cures, at_best = (rates_to_fix(data.model, data.fixed, s) for s in (series, data.model.reported_series))
    if cures and (not at_best or len(cures[0]) > len(at_best[0])):
        try:
            require_identifiable(data.model, data.fixed, series, place)
        except InputError as error:
            raise InputError(f"{error} {other_cure}".strip()) from None


def _require_rows(data: PhaseData, span: Span, cure: str) -> None:
    if data.first_row(span) is None:
        first, last = data.cases.dates[[span.start, span.stop - 1]]
        raise InputError(
            f"{data.cases.name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}: a phase needs a report with infected "
            f"people in it and {FEWEST_ROWS - 1} more reports after that. {cure}"
        )


def _change_points(
    data: PhaseData, settings: PhasesSettings, reference: Mapping[Any, Any] | None
) -> list[int]:
    if reference is None and settings.change_points is None:
        return _found_points(data, settings)
    key, dates = ("reference", list(reference)) if reference else ("change_points", settings.change_points)
    points = day_numbers(f"phases.{key}", dates, data.cases.dates)
    for span in spans_between(points, data.days):
        _require_rows(data, span, f"Take a date out of phases.{key}.")
    if settings.refine and data.free:
        return Refinement(data, points, settings).move()
    return points


def _found_points(data: PhaseData, settings: PhasesSettings) -> list[int]:
    if settings.refine is False and plane(data.cases).empty:
        raise InputError(
            f"{data.cases.name} has no recoveries, so there is no S-R plane to find change points in. "
            "Set phases.refine=true, or give phases.change_points."
        )
    points, count = _refined(data, find_bends(data.cases, settings), settings), settings.count or 1
    if len(points) + 1 < count:
        # Cutting one phase at a time can leave only remnants that are too short to cut.
        reported = np.flatnonzero(data.reported)
        even = reported[len(reported) * np.arange(1, min(count, len(reported))) // count]
        points = _refined(data, even.tolist(), settings)
    if len(points) + 1 < count:
        raise InputError(
            f"The {data.days} days of {data.cases.name} have no room for {count} phases of at least "
            f"{settings.min_days} days and {FEWEST_ROWS} reports. Lower phases.count or phases.min_days."
        )
    return points


def _refined(data: PhaseData, days: list[int], settings: PhasesSettings) -> list[int]:
    points: list[int] = []
    for day in days:
        if data.can_cut(Span(points[-1] if points else 0, data.days), day, settings.min_days):
            points.append(day)
    if settings.refine is not False and data.free:
        # A second search takes what is not reported from curves that have the right phases.
        for _ in range(2 if data.carries_people() else 1):
            points = Refinement(data, points, settings).search()
    return points


def _poor_fit_warnings(table: pd.DataFrame, settings: PhasesSettings) -> Iterator[str]:
    poor = [
        f"{row.phase} ({row.start:%Y-%m-%d} to {row.end:%Y-%m-%d}, {row.rmsle:.3f})"
        for row in table[table["poor_fit"]].itertuples()
    ]
    if poor:
        yield (
            f"Phases that fit badly, with an RMSLE above {settings.poor_rmsle:g}: {', '.join(poor)}. Such a "
            f"phase may hide a whole wave, late reports or very small counts. {_cure(len(table), settings)}"
        )


def _vague_rate_warnings(data: PhaseData, fits: list[PhaseFit], table: pd.DataFrame) -> Iterator[str]:
    """Name the phases whose rt is known to less than its own size, and any rate that could be to blame."""
    if not data.free:
        return
    for name, limit in data.limits.items():
        if stuck := table["phase"][table[name] >= limit].tolist():
            yield (
                f"{name} is at its upper limit of {limit:g} in phase {', '.join(map(str, stuck))}. "
                "The model does not suit those days."
            )
    vague = table["phase"][~(table["rt_q95"] - table["rt_q05"] <= table["rt"].clip(lower=1))].tolist()
    if vague:
        cures = rates_to_fix(data.model, data.fixed, data.series_within(fits[vague[0] - 1].span))
        keys = " and ".join(f"model.rates.{name}" for name in cures[-1]) if cures else ""
        cure = f" The reports hardly tell the rates apart: a value for {keys} may help." if keys else ""
        yield f"rt is poorly determined in phase {', '.join(map(str, vague))}; see its interval.{cure}"


def _cure(count: int, settings: PhasesSettings) -> str:
    if settings.change_points is not None or settings.reference is not None:
        return "Add change points there, or let them be found."
    if settings.refine is False:
        return "Set phases.refine=true."
    if settings.count is None and count == settings.max_count:
        return "Raise phases.max_count."
    return f"Ask for more phases, for example phases.count={count + 2}, or lower phases.min_days."


def _projection_warnings(data: PhaseData, fit: PhaseFit, settings: PhasesSettings) -> Iterator[str]:
    observed, fitted = data.active[-1], fit.counts[-1, 0]
    if settings.project_from == "fit" and abs(np.log1p(fitted) - np.log1p(observed)) > settings.poor_rmsle:
        yield (
            f"The projection starts from the {fitted:,.0f} active cases that the last phase ends on, but "
            f"{observed:,.0f} were reported. Set phases.project_from=data to start from the reports."
        )
