"""Re-solve the model by RK4 from the learned rates, and judge the fit by it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import bdtr
from torch import Tensor

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.renewal import Renewal, solve_renewal
from pinn_sir.dynamics.solve import solve
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.series import planned_series
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.networks.curves import Networks

NETWORK_LIMIT, DATA_LIMIT, STEP_LIMIT = 0.005, 0.05, 5e-4
_LEAST_COVERAGE = 0.8
_HALVINGS = 5


class CheckedSolution(NamedTuple):
    # (day, compartment), in people.
    states: np.ndarray
    step: float
    # The largest relative change when the step was last halved.
    step_error: float
    # The largest relative distance from each compartment's network.
    gaps: dict[str, float]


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

    @property
    def passed(self) -> bool:
        return not self.failures


def solve_checked(inputs: FitInputs, networks: Networks, step: float) -> CheckedSolution:
    """Halve the step, which first shrinks to divide a day, until halving no longer changes the solution."""
    model, population = networks.model, networks.population
    curves = {name: population * value for name, value in networks.values(model.compartments).items()}
    fitted = torch.stack(list(curves.values()), dim=1).cpu().numpy()
    is_infected = np.isin(model.compartments, model.infected)
    scale = np.maximum(fitted + ~is_infected * fitted[:, is_infected].sum(axis=1, keepdims=True), 1)
    if isinstance(model, Renewal):
        return _compared(model, _renewed(inputs, model, networks, fitted[0]), fitted, scale, 1.0, 0.0)
    per_day, states = math.ceil(1 / step - 1e-9), None
    for _ in range(_HALVINGS):
        rates = networks.values(model.rate_names, 4 * per_day)
        coarse = _solved(networks, curves, rates, per_day) if states is None else states
        per_day *= 2
        states = _solved(networks, curves, rates, per_day)
        # A fourth-order method's error is a fifteenth of the change that halving makes.
        error = float(np.max(np.abs(states - coarse) / scale)) / 15
        if not error > STEP_LIMIT / 5:
            break
    assert states is not None
    return _compared(model, states, fitted, scale, 1 / per_day, error)


def _compared(
    model: Model, states: np.ndarray, fitted: np.ndarray, scale: np.ndarray, step: float, error: float
) -> CheckedSolution:
    gaps = np.max(np.abs(states - fitted) / scale, axis=0)
    return CheckedSolution(states, step, error, dict(zip(model.compartments, gaps.tolist(), strict=True)))


def _renewed(inputs: FitInputs, model: Renewal, networks: Networks, first: np.ndarray) -> np.ndarray:
    """The renewal equation moves in whole days, so it is solved exactly."""
    rates = {name: values.cpu().numpy() for name, values in networks.values(model.rate_names).items()}
    beta, (susceptible, infected) = rates["beta"], first / networks.population
    omega = rates.get("omega", 0 * beta)
    states = solve_renewal(
        model.generation, (susceptible, infected), beta, omega, inputs.imports, inputs.growth
    )
    return networks.population * states


def _solved(
    networks: Networks, curves: Mapping[str, Tensor], rates: Mapping[str, Tensor], per_day: int
) -> np.ndarray:
    """The (day, compartment) people, from the first day and the rates, which are given on an even grid."""
    if not all(values.isfinite().all() for values in (*curves.values(), *rates.values())):
        return np.full((networks.days + 1, len(curves)), np.nan)
    initial = {name: values[0].clamp(min=0) for name, values in curves.items()}
    functions = {name: partial(_thinned, values) for name, values in rates.items()}
    days = torch.arange(networks.days + 1, device=next(iter(initial.values())).device)
    states = solve(
        networks.model,
        initial,
        functions,
        days,
        step=1 / per_day,
        population=networks.population,
        guess=curves,
    )
    return torch.stack(list(states.values()), dim=1).cpu().numpy()


def _thinned(values: Tensor, times: Tensor) -> Tensor:
    return values[:: (len(values) - 1) // (len(times) - 1)]


def verify(
    inputs: FitInputs, solution: CheckedSolution, noise: Mapping[str, Noise], stopped: str, steps: int
) -> Verdict:
    failures = []
    if not solution.step_error <= STEP_LIMIT:
        failures.append(
            f"RK4 has not converged: its step error is {solution.step_error:.2%}. Set a smaller rk4.step."
        )
    worst = max(solution.gaps, key=lambda name: np.nan_to_num(solution.gaps[name], nan=np.inf))
    if not solution.gaps[worst] <= NETWORK_LIMIT:
        failures.append(
            f"RK4's {worst} is up to {solution.gaps[worst]:.2%} from the network's, over the limit of "
            f"{NETWORK_LIMIT:.1%}: the networks do not obey the model. Raise optimizer.max_steps if it was "
            "reached, use the default network and optimizer, or try loss=counts."
        )
    failures += _lost_people(inputs, solution.states)
    data_error = _data_error(inputs, solution) if inputs.loss.name == "levels" else None
    if data_error is not None and not data_error <= DATA_LIMIT:
        failures.append(
            f"RK4 misses the data by {data_error:.1%} on average, over the limit of {DATA_LIMIT:.0%}. "
            "Look for jumps in the figures, free any fixed rate, or try loss=counts."
        )
    coverage = {}
    for series, reported in noise.items():
        inside, total = int(reported.covered().sum()), len(reported.fitted)
        coverage[series] = float(inside / total)
        if bdtr(inside, total, _LEAST_COVERAGE) < 0.05:
            failures.append(
                f"Only {inside} of the {total} reports of {series} lie in their 90% predictive intervals. "
                "The model or a fixed rate does not suit these data."
            )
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
    )


def _lost_people(inputs: FitInputs, states: np.ndarray) -> Iterator[str]:
    """A group that nobody enters or leaves must hold its own people on every day."""
    model = inputs.model
    for group in model.groups:
        members = np.isin(model.compartments, group)
        size, held = inputs.population * model.susceptible_state @ members, states[:, members].sum(axis=1)
        worst = held[np.abs(held - size).argmax()]
        if not (model.stoichiometry @ members).any() and abs(worst - size) > NETWORK_LIMIT * size + 0.5:
            yield (
                f"{' + '.join(group)} holds {worst:,.0f} people, not the {size:,.0f} of its group. "
                "Check data.population, and raise optimizer.max_steps if it was reached."
            )


def _missed_total(series: str, noise: Noise) -> Iterator[str]:
    """Doses add up in a compartment, so reports that were set aside as outliers would be lost for good."""
    counts, means = noise.fitted[:, 2:4].sum(axis=0)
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
