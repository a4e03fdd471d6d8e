"""Find change points, and fit constant rates in each phase."""

import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.classical.phase_analysis import Phases, phases
from pinn_sir.classical.piecewise.settings import PhasesSettings
from pinn_sir.commands.config import ModelConfig, model_from
from pinn_sir.data.cases import Cases, to_day
from pinn_sir.data.reading import read_region
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.options import listed
from pinn_sir.reporting.figures.phase_figures import Overlay
from pinn_sir.reporting.run_folder import Outcome, start_drawing


@dataclass
class OverlaySettings:
    # The run folder or model file of a network fit.
    fit: str | None = None
    # Dates, each with an optional label after a colon.
    interventions: Any = None


@dataclass
class PhasesConfig(ModelConfig):
    phases: PhasesSettings = field(default_factory=PhasesSettings)
    overlay: OverlaySettings = field(default_factory=OverlaySettings)


def run(config: PhasesConfig, folder: Path) -> Outcome:
    cases = read_region(config.data)
    model = model_from(config.model)
    overlay, warnings = _overlay(config.overlay, cases, model, config.phases.horizon)
    result = phases(cases, model=model, rates=config.model.rates, seed=config.seed, **asdict(config.phases))
    tables = {"phases": result.table, "projection": result.projection, "fitted": result.fitted}
    headline, warnings = _headline(result, cases), [*result.warnings, *warnings]
    drawing = start_drawing(result, config.vector_format, overlay=overlay)
    return Outcome(headline, _results(result), tables, result, warnings, cases, drawing=drawing)


def _overlay(overlay: OverlaySettings, cases: Cases, model: Model, horizon: int) -> tuple[Overlay, list[str]]:
    marks, warnings = {}, []
    for entry in listed(overlay.interventions):
        text, *label = re.split(r":\s*", str(entry), maxsplit=1)
        day = to_day(text, "A date in overlay.interventions")
        if 0 <= (day - cases.dates[0]).days < len(cases.dates) + horizon:
            marks[day] = "".join(label)
        else:
            warnings.append(
                f"The intervention of {day:%Y-%m-%d} is outside the days shown, and is not marked."
            )
    if overlay.fit is None:
        return Overlay(marks), warnings
    from pinn_sir.pinn.results.fitted import load  # Only a network fit needs torch, which is slow to import.

    fit = load(overlay.fit)
    days = fit.dates.intersection(cases.dates)
    if days.empty:
        raise InputError(
            f"overlay.fit={overlay.fit} covers {fit.dates[0]:%Y-%m-%d} to {fit.dates[-1]:%Y-%m-%d}, "
            f"and shares no day with {cases.name}. Name a fit of the same data."
        )
    if fit.model.formulas() != model.formulas():
        warnings.append(
            "overlay.fit has a generation interval or another model, so its transmission rate is not the "
            "same as the phases'."
        )
    if fit.cases.name != cases.name:
        warnings.append(f"overlay.fit was fitted to {fit.cases.name}, and the phases to {cases.name}.")
    if not fit.verdict.passed:
        warnings.append("The fit in overlay.fit failed its verification.")
    return Overlay(marks, pd.Series(fit.rate(fit.model.rate_names[0], days), days)), warnings


def _results(result: Phases) -> dict[str, Any]:
    table = result.table
    results = {
        "model": result.model.name,
        "phases": len(table),
        "change_points": table["start"][1:].tolist(),
        "rmsle": result.rmsle,
        "median_rmsle": table["rmsle"].median(),
        "poor_phases": table["phase"][table["poor_fit"]].tolist(),
        "last_rt": table["rt"].iloc[-1],
        "projection": result.projection.iloc[-1].to_dict(),
        "handover": result.handover,
    }
    if result.reference_rmsle is not None:
        results["reference"] = {
            "rmsle": result.reference_rmsle,
            "median_rmsle": table["rmsle_reference"].median(),
        }
    return results


def _headline(result: Phases, cases: Cases) -> list[str]:
    table, last, ahead = result.table, result.table.iloc[-1], result.projection.iloc[-1]
    lines = [
        f"{cases.title}: {len(table)} phase{'s' * (len(table) > 1)} of the {result.model.name} model. "
        f"RMSLE {result.rmsle:.4f} over all days, median by phase {table['rmsle'].median():.4f}."
    ]
    if result.reference_rmsle is not None:
        lines.append(
            f"The reference rates on the same data: {result.reference_rmsle:.4f}, median "
            f"{table['rmsle_reference'].median():.4f}. The fit is at least as close in "
            f"{(table['rmsle'] <= table['rmsle_reference']).sum()} of {len(table)} phases."
        )
    interval = f" (90% interval {last['rt_q05']:.2f} to {last['rt_q95']:.2f})" if "rt_q05" in last else ""
    lines.append(f"Last phase, from {last['start']:%Y-%m-%d}: rt {last['rt']:.2f}{interval}.")
    if len(result.projection) > 1:
        people = ", ".join(f"{name} {ahead[name]:,.0f}" for name in result.model.compartments[1:])
        lines.append(f"Carried on to {ahead['date']:%Y-%m-%d}: {people}.")
    return lines
