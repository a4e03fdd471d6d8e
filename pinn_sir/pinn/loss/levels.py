"""The observation loss of `loss=levels`: follow the reported levels, on a relative scale."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pinn_sir.observation.chain import period_link
from pinn_sir.observation.likelihoods.normal import Normal
from pinn_sir.observation.periods import days_within, reporting_periods
from pinn_sir.observation.series import counted_flows
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss import state
from pinn_sir.pinn.loss.ode import PINNED
from pinn_sir.pinn.loss.term import OBSERVATION, Term
from pinn_sir.pinn.networks.unknowns import Unknowns

# An observation is trusted to 2%, and to half a person.
_RELATIVE = 0.02
_ROUNDING = 0.5
# A zero is read as this many people, which the rounding error above makes a weak statement.
_ZERO = 0.25
# Beyond this many deviations the cost grows only linearly.
_HUBER = 3.0


def level_terms(inputs: FitInputs, unknowns: Unknowns, guess: Mapping[str, np.ndarray]) -> list[Term]:
    active = inputs.population * np.sum([guess[name] for name in inputs.model.active], axis=0)
    trust = _noise_level(inputs)
    return [_observation(inputs, unknowns, series, active, trust) for series in inputs.observed]


def _observation(
    inputs: FitInputs, unknowns: Unknowns, series: str, active: np.ndarray, trust: float
) -> Term:
    stock = inputs.model.stock(series)
    name = f"observed/{series}"
    if stock is None:
        # Where immunity wanes, no compartments add up to the total, so its rises are compared.
        reports = reporting_periods(inputs.cases, series)
        counts = np.maximum(reports.counts, _ZERO)
        deviation = trust * np.hypot(5 * _RELATIVE, _ROUNDING / counts)
        counted = partial(state.flow, counted_flows(inputs.model, series))
        parts = {counted: grid.of_daily_totals(period_link(reports, inputs.days))}
        return Term(OBSERVATION, name, {}, Normal(deviation, np.log(counts), _HUBER), parts)
    values = inputs.cases.series(series)
    days = _reported_days(inputs, series)
    counts = values[days].clip(0)
    shifted = np.maximum(counts + unknowns.offset(stock), _ZERO)
    # A total that dwarfs the active cases must still be followed to their scale, or its flow is lost.
    share = max(unknowns.shares.get(part, 1.0) for part in stock)
    scale = counts if series == "active" else np.minimum(counts, share * active[days])
    deviation = trust * np.hypot(_RELATIVE * scale, _ROUNDING) / shifted
    if days[0] == 0 and len(stock) == 1:
        deviation[0] *= PINNED / _RELATIVE
    parts = {partial(state.stock, stock): grid.at_days(days)}
    return Term(OBSERVATION, name, {}, Normal(deviation, np.log(shifted), _HUBER), parts)


def _reported_days(inputs: FitInputs, series: str) -> np.ndarray:
    """Where no active count holds I in place, a total that is only carried forward would drag it to zero."""
    cases = inputs.cases
    days = np.flatnonzero(np.isfinite(cases.series(series)))
    if series == "active":
        return days
    reports = reporting_periods(cases, series)
    carried = np.setdiff1d(days_within(reports.start, reports.end)[1], reports.start)
    return np.setdiff1d(days, carried[np.isnan(cases.series("active")[carried])])


def _noise_level(inputs: FitInputs) -> float:
    """Below 1 for data far smoother than reports ever are, which the smoothness prior would only bias."""
    values = inputs.cases.series("active" if "active" in inputs.observed else "confirmed")
    counts = np.maximum(values[np.isfinite(values)], _ZERO)
    # The fourth difference of independent noise has 70 times its variance.
    roughness = np.diff(np.log(counts), 4) / np.sqrt(70) / np.hypot(_RELATIVE, _ROUNDING / counts[2:-2])
    return float(np.clip(10 * np.sqrt(np.mean(roughness**2)), 0.05, 1))
