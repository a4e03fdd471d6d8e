"""Decide which of the data a fit will use, and under which loss."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.identifiability import elasticities, rates_to_fix, require_identifiable
from pinn_sir.pinn.settings import LossSettings

FEWEST_REPORTS = 5
_RECOVERY_SERIES = ("removed", "recovered")


@dataclass(frozen=True)
class FitInputs:
    model: Model
    fixed: Mapping[str, float]
    cases: Cases
    population: float
    # The series that the loss compares with the model.
    observed: tuple[str, ...]
    # Its name is never "auto".
    loss: LossSettings
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def days(self) -> int:
        return len(self.cases.dates) - 1


def select_inputs(cases: Cases, model: Model, fixed: Mapping[str, float], loss: LossSettings) -> FitInputs:
    population = cases.require_population()
    notes: list[str] = []
    observed = _usable_series(cases, model)
    given_period = "confirmed" in observed and _recovery_is_fixed(model, fixed)
    reason = "there are no usable recoveries"
    if given_period and (recoveries := {*_RECOVERY_SERIES, "active"} & set(observed)):
        reason = "the recovery rate is fixed"
        # A given infectious period and the time until discharge rarely agree, and then one must give way.
        if not _recoveries_agree(cases, model, fixed):
            observed = [name for name in observed if name not in recoveries]
            notes.append(
                "The reported recoveries do not follow the fixed rate, so I is inferred from the cases."
            )
    require_identifiable(model, fixed, observed, cases.name)
    has_levels = {"confirmed", "active"} <= set(observed)
    if loss.name == "auto":
        levels = has_levels and not given_period and not loss.models_reporting
        loss = replace(loss, name="levels" if levels else "counts")
        if not levels:
            notes.append(
                f"Chose loss=counts, because {'reporting is modelled' if loss.models_reporting else reason}."
            )
    kept = _span_with_data(cases, observed, needs_active=has_levels and loss.name == "levels")
    warnings = (
        [] if len(kept.dates) == len(cases.dates) else [_left_out(cases, kept, model, fixed, has_levels)]
    )
    _require_epidemic(kept, observed, population, loss.reported_fraction)
    return FitInputs(model, fixed, kept, population, tuple(observed), loss, tuple(notes), tuple(warnings))


def _usable_series(cases: Cases, model: Model) -> list[str]:
    reports = {name: int(np.isfinite(cases.series(name)).sum()) for name in model.reported_series}
    most = max(reports.get("confirmed", 0), reports["active"])
    if most == 0:
        raise InputError(
            f"{cases.name}: a fit needs confirmed cases or active cases, and neither was found. "
            "Name the column, for example data.columns.confirmed=HEADER."
        )
    if most < FEWEST_REPORTS:
        raise InputError(
            f"{cases.name}: the series is too short, with {most} reported days. A fit needs at least "
            f"{FEWEST_REPORTS}. Give more days, or widen data.start and data.end."
        )
    return [name for name, count in reports.items() if count >= FEWEST_REPORTS]


def _recovery_is_fixed(model: Model, fixed: Mapping[str, float]) -> bool:
    """Whether no learned rate drives recoveries in proportion."""
    free = [name for name in model.rate_names[1:] if name not in fixed]
    series = [name for name in _RECOVERY_SERIES if name in model.reported_series]
    return bool(series) and not (elasticities(model, fixed, series, free) > 0.25).any()


def _recoveries_agree(cases: Cases, model: Model, fixed: Mapping[str, float]) -> bool:
    """Whether the recoveries are the fixed rate's share of the active cases, in all and throughout."""
    series = next(name for name in _RECOVERY_SERIES if name in model.reported_series)
    active, recovered = cases.series("active"), cases.series(series)
    known = np.flatnonzero(np.isfinite(active + recovered))
    if len(known) < FEWEST_REPORTS:
        return False
    state = [float(name in model.active) / len(model.active) for name in model.compartments]
    state[0] = 1.0
    rates = model.scaled(dict.fromkeys(model.rate_names, 1e-3) | dict(fixed), 1.0)
    pace = model.counted_flows(series) @ model.flow_values(state, rates)
    expected = pace * np.diff(known) * (active[known][1:] + active[known][:-1]) / 2
    fortnight = (known[1:] - known[0] - 1) // 14
    found, expected = (np.bincount(fortnight, values) for values in (np.diff(recovered[known]), expected))
    return _close(found.sum(), expected.sum(), 0.05) and _close(found, expected, 0.15)


def _close(found: Any, expected: Any, share: float) -> bool:
    """Within that share of the expected counts, plus what chance allows."""
    return bool(np.all(np.abs(found - expected) <= share * expected + 3 * np.sqrt(np.abs(expected)) + 1))


def _span_with_data(cases: Cases, observed: list[str], needs_active: bool) -> Cases:
    """Levels say nothing of the rates on days beyond the active counts, so those days are left out."""
    names = ["active"] if needs_active else [name for name in observed if name in ("confirmed", "active")]
    known = cases.dates[np.any([np.isfinite(cases.series(name)) for name in names], axis=0)]
    return replace(cases, table=cases.table.loc[known[0] : known[-1]])


def _left_out(cases: Cases, kept: Cases, model: Model, fixed: Mapping[str, float], has_levels: bool) -> str:
    span = f"Only {kept.dates[0]:%Y-%m-%d} to {kept.dates[-1]:%Y-%m-%d} was fitted"
    left_out = len(cases.dates) - len(kept.dates)
    cures = rates_to_fix(model, fixed, ["confirmed"])
    if not (has_levels and cures):
        return f"{span}: the other {left_out} days have no usable counts."
    keys = " and ".join(f"model.rates.{name}" for name in cures[-1])
    return (
        f"{span}: the other {left_out} days have no usable recoveries. "
        f"To fit them from cases alone, set {keys}."
    )


def _require_epidemic(cases: Cases, observed: list[str], population: float, fraction: float) -> None:
    name = "active" if "active" in observed else "confirmed"
    values = cases.series(name)
    if not np.nanmax(values) > (0 if name == "active" else np.nanmin(values)):
        raise InputError(
            f"{cases.name}: there are no {'active' if name == 'active' else 'new'} cases from "
            f"{cases.dates[0]:%Y-%m-%d} to {cases.dates[-1]:%Y-%m-%d}, so there is no epidemic to fit. "
            "Choose other days with data.start and data.end."
        )
    largest = np.nanmax([cases.series(name) for name in observed])
    if largest / fraction > population:
        raise InputError(
            f"{cases.name}: {largest:,.0f} reported cases at loss.reported_fraction={fraction:g} are more "
            f"than the population of {population:,.0f}. Raise loss.reported_fraction or data.population."
        )
