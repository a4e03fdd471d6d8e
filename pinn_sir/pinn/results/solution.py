"""Solve the model again from the learned rates and the first day alone."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.renewal import solve_renewal
from pinn_sir.dynamics.solve import solve
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.networks.curves import Networks

# The relative error that RK4's step may cause.
STEP_ERROR_LIMIT = 5e-4
_HALVINGS = 5


class CheckedSolution(NamedTuple):
    # (day, compartment), in people.
    states: np.ndarray
    step: float
    # The largest relative change when the step was last halved.
    step_error: float
    # The largest relative distance from each compartment's network.
    gaps: dict[str, float]


def solve_by_rk4(inputs: FitInputs, networks: Networks, step: float) -> CheckedSolution:
    """Halve the step, which first shrinks to divide a day, until halving no longer changes the solution."""
    model, (fitted, scale) = networks.model, _people(networks)
    curves = dict(
        zip(
            model.compartments,
            torch.from_numpy(fitted.T).to(networks[model.compartments[0]].last_day),
            strict=True,
        )
    )
    per_day, states = math.ceil(1 / step - 1e-9), None
    for _ in range(_HALVINGS):
        rates = networks.values(model.rate_names, 4 * per_day)
        coarse = _solved(networks, curves, rates, per_day) if states is None else states
        per_day *= 2
        states = _solved(networks, curves, rates, per_day)
        # A fourth-order method's error is a fifteenth of the change that halving makes.
        error = float(np.max(np.abs(states - coarse) / scale)) / 15
        if not error > STEP_ERROR_LIMIT / 5:
            break
    assert states is not None
    return _compared(model, states, fitted, scale, 1 / per_day, error)


def _people(networks: Networks) -> tuple[np.ndarray, np.ndarray]:
    """The networks' (day, compartment) people, and the scale on which a solution is compared with them."""
    model = networks.model
    shares = torch.stack(list(networks.values(model.compartments).values()), dim=1)
    fitted, infected = networks.population * shares.cpu().numpy(), np.isin(model.compartments, model.infected)
    return fitted, np.maximum(fitted + ~infected * fitted[:, infected].sum(axis=1, keepdims=True), 1)


def _compared(
    model: Model, states: np.ndarray, fitted: np.ndarray, scale: np.ndarray, step: float, error: float
) -> CheckedSolution:
    gaps = np.max(np.abs(states - fitted) / scale, axis=0)
    return CheckedSolution(states, step, error, dict(zip(model.compartments, gaps.tolist(), strict=True)))


def solve_by_renewal(inputs: FitInputs, networks: Networks, _: float) -> CheckedSolution:
    """The renewal equation moves in whole days, so it is solved exactly."""
    model, (fitted, scale) = networks.model, _people(networks)
    assert model.generation
    rates = {name: values.cpu().numpy() for name, values in networks.values(model.rate_names).items()}
    beta, (susceptible, infected) = rates["beta"], fitted[0] / networks.population
    omega = rates.get("omega", 0 * beta)
    states = solve_renewal(
        model.generation, (susceptible, infected), beta, omega, inputs.imports, inputs.growth
    )
    return _compared(model, networks.population * states, fitted, scale, 1.0, 0.0)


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
