"""Solve the model again from the learned rates and the first day alone."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Course, error_scale
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.networks.curves import Networks

# The relative error that RK4's step may cause.
STEP_ERROR_LIMIT = 5e-4


class CheckedSolution(NamedTuple):
    # (day, compartment), in people.
    states: np.ndarray
    step: float
    # The largest relative change when the step was last halved.
    step_error: float
    # The largest relative distance from each compartment's network.
    gaps: dict[str, float]


@torch.no_grad()
def solve_again(inputs: FitInputs, networks: Networks, step: float) -> CheckedSolution:
    model = networks.model
    shares = torch.stack(list(networks.values(model.compartments).values()), dim=1)
    fitted, rates = networks.population * shares.cpu().numpy(), partial(networks.values, model.rate_names)
    # A law of the state reads the solution itself, and not the networks that it is to check.
    laws = {name: law for name, law in networks.laws.items() if {*law.reads} & {*model.compartments}}
    read = [name for name in networks.covariates if any(name in law.reads for law in laws.values())]
    covariates = {name: partial(lambda name, days: networks.covariates_at(days)[name], name) for name in read}
    course = Course(fitted, rates, networks.population, inputs.imports, inputs.growth, laws, covariates)
    solved = dynamics_of(model).solve_again(course, step, STEP_ERROR_LIMIT / 5)
    gaps = np.max(np.abs(solved.states - fitted) / error_scale(model, fitted), axis=0)
    return CheckedSolution(*solved, dict(zip(model.compartments, gaps.tolist(), strict=True)))
