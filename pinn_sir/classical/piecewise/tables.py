"""The tables of a phase analysis."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.classical.piecewise.phase_fit import PhaseFit
from pinn_sir.classical.piecewise.sandwich import interval_columns
from pinn_sir.classical.piecewise.surprises import learn_noise
from pinn_sir.dynamics.catalogue import SIRF
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, Model
from pinn_sir.dynamics.reproduction import effective_number
from pinn_sir.dynamics.roles import reproduction_of

# CovsirPhy's time step in minutes. Rates here are always per day.
_TAU = 1440


def phase_table(data: PhaseData, fits: list[PhaseFit], poor_rmsle: float) -> pd.DataFrame:
    rows = [{"phase": number, **_row(data, fit, poor_rmsle)} for number, fit in enumerate(fits, start=1)]
    if data.free:
        for row, fit, noise in zip(rows, fits, learn_noise(data, fits), strict=True):
            row |= interval_columns(data, fit, noise, row["rt"])
    return pd.DataFrame(rows)


def _row(data: PhaseData, fit: PhaseFit, poor_rmsle: float) -> dict[str, Any]:
    model, dates, rates = data.model, data.cases.dates, fit.rates
    rt = reproduction_of(model, rates, range(*fit.span))
    row = {
        "start": dates[fit.span.start],
        "end": dates[fit.span.stop - 1],
        "days": fit.span.stop - fit.span.start,
        "rt": rt if math.isfinite(rt) else math.nan,
        **{name: rates[name] for name in model.rate_names},
        "rmsle": fit.rmsle,
        "poor_fit": fit.rmsle > poor_rmsle,
    }
    people = dict(zip(model.compartments, fit.states.T, strict=True))
    values = {TIME: np.arange(fit.first, fit.span.stop), **people, **rates}
    effective = effective_number(model, values, fit.states.sum(axis=1)) if math.isfinite(rt) else math.nan
    row["r_effective"] = float(np.mean(effective))
    row["tau"] = _TAU
    if model is SIRF:
        row["alpha1"] = rates["theta"]
    return row | {f"{name}_days": 1 / rates[name] if rates[name] else math.nan for name in _paces(model)}


@lru_cache(maxsize=32)
def _paces(model: Model) -> list[str]:
    """The rates that have a period: not those that only share out a flow, nor those given in people."""

    def outflows(doubled: str | None) -> np.ndarray:
        rates = [0.4 if name == doubled else 0.2 for name in model.rate_names]
        flows = model.flow_values([0.1] * len(model.compartments), rates + [0.3] * model.timed)
        return np.array(flows) @ (model.stoichiometry < 0)

    return [
        rate.name
        for rate in model.rates
        if rate.domain != PEOPLE_PER_DAY and not np.allclose(outflows(rate.name), outflows(None))
    ]


def fitted_table(data: PhaseData, fits: list[PhaseFit]) -> pd.DataFrame:
    """A row a day: its phase, the fitted compartments, and each series as observed and as fitted."""
    states = np.full((data.days, len(data.model.compartments)), np.nan)
    counts, phase = np.full(data.counts.shape, np.nan), np.zeros(data.days, int)
    for number, fit in enumerate(fits, start=1):
        phase[slice(*fit.span)] = number
        states[fit.first : fit.span.stop], counts[fit.first : fit.span.stop] = fit.states.clip(0), fit.counts
    table = pd.DataFrame({"date": data.cases.dates, "phase": phase})
    table[list(data.model.compartments)] = states
    for column, name in enumerate(data.series):
        table[f"{name}_observed"], table[f"{name}_fit"] = data.counts[:, column], counts[:, column]
    return table


def overall_rmsle(fits: list[PhaseFit]) -> float:
    return math.sqrt(sum(fit.error for fit in fits) / sum(fit.cells for fit in fits))
