"""Judge a fit by the model's solution from its rates, and by its reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import PEOPLE_PER_DAY
from pinn_sir.dynamics.roles import immune_compartment
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.series import planned_series
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.results.residuals import check_residuals, describe_miss
from pinn_sir.pinn.results.solution import STEP_ERROR_LIMIT, CheckedSolution

# Why training stopped.
SETTLED = "the curves settled"
OUT_OF_STEPS = "the step limit was reached"
STUCK = "no step lowered the loss"
# How far the solution may be from any network on any day, and on average from the data, as fractions.
NETWORK_LIMIT = 0.005
DATA_LIMIT = 0.05
# The share of the reports inside their 90% intervals may not be significantly below this.
_LEAST_COVERAGE = 0.8
# R_t is clearly off 1 beyond this factor. The infected follow it within so many days, or generations.
_CLEAR = 1.1
_TURNING_DAYS = 14
_TURNING_GENERATIONS = 3
# In logs: a smaller move of the infected the wrong way is no contradiction.
_MARGIN = 0.02


@dataclass(frozen=True)
class Verdict:
    """Errors are fractions. `failures` is empty if the fit passed."""

    failures: tuple[str, ...]
    stopped: str
    steps: int
    rk4_step: float
    rk4_step_error: float
    # The largest on any day, by compartment.
    rk4_against_networks: Mapping[str, float]
    # The mean over the reported days, of the active cases or else the confirmed ones. Only under loss=levels.
    rk4_against_data: float | None
    # The share of the reports inside their 90% predictive intervals, by series. Only under loss=counts.
    coverage: Mapping[str, float]
    # That of the residuals, for each series that follows the infections. Only under loss=counts.
    autocorrelation: Mapping[str, float] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        return not self.failures


def verify(
    inputs: FitInputs,
    solution: CheckedSolution,
    effective: np.ndarray,
    noise: Mapping[str, Noise],
    stopped: str,
    steps: int,
    default_method: bool,
) -> Verdict:
    """`effective` is each day's R_t."""
    failures = []
    if not solution.step_error <= STEP_ERROR_LIMIT:
        failures.append(
            f"RK4 has not converged: its step error is {solution.step_error:.2%}. Set a smaller rk4.step."
        )
    worst = max(solution.gaps, key=lambda name: np.nan_to_num(solution.gaps[name], nan=np.inf))
    if not solution.gaps[worst] <= NETWORK_LIMIT:
        failures.append(
            f"Solved again from the learned rates, {worst} is up to {solution.gaps[worst]:.2%} from its "
            f"network, over the limit of {NETWORK_LIMIT:.1%}: the networks do not obey the model. "
            + _cure(inputs, stopped, default_method)
        )
    failures += _lost_people(inputs, solution.states)
    failures += _contradiction(inputs, solution.states, effective)
    data_error = _data_error(inputs, solution) if inputs.loss.preset.follows_levels else None
    if data_error is not None and not data_error <= DATA_LIMIT:
        failures.append(
            f"RK4 misses the data by {data_error:.1%} on average, over the limit of {DATA_LIMIT:.0%}. "
            "Look for jumps in the figures, free any fixed rate, or try loss=counts."
        )
    coverage, autocorrelation = {}, {}
    for series, reported in noise.items():
        inside, total = int(reported.covered().sum()), len(reported.fitted)
        coverage[series] = float(inside / total)
        if bdtr(inside, total, _LEAST_COVERAGE) < 0.05:
            failures.append(
                f"Only {inside} of the {total} reports of {series} lie in their 90% predictive intervals. "
                "The model or a fixed rate does not suit these data."
            )
        if "residual" in reported.more:
            check = check_residuals(reported)
            autocorrelation[series] = check.autocorrelation
            failures += [describe_miss(series, reported, inputs.cases.dates)] if check.gross else []
        if series in planned_series(inputs.model) and not inputs.model.level(series):
            failures += _missed_total(series, reported)
    return Verdict(
        tuple(failures),
        stopped,
        steps,
        solution.step,
        solution.step_error,
        solution.gaps,
        data_error,
        coverage,
        autocorrelation,
    )


def _cure(inputs: FitInputs, stopped: str, default_method: bool) -> str:
    """Only what has not been tried."""
    cures = {
        "Raise optimizer.max_steps.": stopped == OUT_OF_STEPS,
        "Leave loss.weights.ode at 1.": inputs.loss.weights.get("ode", 1) < 1,
        "Use the default network and optimizer.": not default_method,
        "Try loss=counts.": inputs.loss.preset.follows_levels,
    }
    fewer_days = "Fit fewer days at a time, with data.start and data.end."
    return " ".join(cure for cure, helps in cures.items() if helps) or fewer_days


def _lost_people(inputs: FitInputs, states: np.ndarray) -> Iterator[str]:
    """A group must hold its own people on the first day, and on every day if nobody enters or leaves."""
    model = inputs.model
    if dynamics_of(model).has_immune and immune_compartment(model) is None:
        # The immune have no compartment in which to be counted.
        return
    for group in model.groups:
        members = np.isin(model.compartments, group)
        size, held = inputs.population * model.susceptible_state @ members, states[:, members].sum(axis=1)
        held = held[:1] if (model.stoichiometry @ members).any() else held
        worst = held[np.abs(held - size).argmax()]
        if abs(worst - size) > NETWORK_LIMIT * size + 0.5:
            yield (
                f"{' + '.join(group)} holds {worst:,.0f} people, not the {size:,.0f} of its group. "
                "Check data.population, and raise optimizer.max_steps if it was reached."
            )


def _contradiction(inputs: FitInputs, states: np.ndarray, effective: np.ndarray) -> Iterator[str]:
    """While R_t stays well above 1 the infected must rise, and while it stays well below 1 they must fall."""
    model = inputs.model
    # Imports and travel move the infected without anyone being infected here.
    if inputs.imports.any() or any(rate.domain == PEOPLE_PER_DAY for rate in model.rates):
        return
    days = max(_TURNING_DAYS, round(_TURNING_GENERATIONS * getattr(model.generation, "mean", 0)))
    infected = pd.Series(states[:, np.isin(model.compartments, model.infected)].sum(axis=1))
    number, change = (
        pd.Series(effective).rolling(days),
        np.log(infected + 1).diff(days // _TURNING_GENERATIONS),
    )
    wrong = (number.min() > _CLEAR) & (change < -_MARGIN) | (number.max() < 1 / _CLEAR) & (change > _MARGIN)
    if wrong.any():
        last = int(wrong.idxmax())
        yield (
            f"R_t has stayed near {effective[last]:.2f} up to {inputs.cases.dates[last]:%Y-%m-%d}, but the "
            f"infected {'rise' if change[last] > 0 else 'fall'}. Check that the model's `infected` names "
            "every compartment that carries the infection, and no other."
        )


def _missed_total(series: str, noise: Noise) -> Iterator[str]:
    """Doses add up in a compartment, so reports that were set aside as outliers would be lost for good."""
    counts, means = noise.reported.sum(), noise.expected.sum()
    if abs(means - counts) > 2 * DATA_LIMIT * counts + 3 * np.sqrt(counts + 1):
        yield (
            f"The fit has {means:,.0f} {series} in all, but {counts:,.0f} were reported. Free the rate "
            "of that flow if it is fixed, or look for a slip in the column."
        )


def _data_error(inputs: FitInputs, solution: CheckedSolution) -> float | None:
    model = inputs.model
    series = "active" if "active" in inputs.observed else "confirmed"
    stock = model.stock(series)
    if stock is None:
        return None
    observed = inputs.cases.series(series)
    solved = solution.states[:, np.isin(model.compartments, stock)].sum(axis=1)
    # Counts are whole people, so a solution that rounds to a count below ten has not missed it.
    miss = np.maximum(np.abs(solved - observed) - 0.5 * (observed < 10), 0)
    return float(np.nanmean(miss / np.maximum(observed, 1)))
