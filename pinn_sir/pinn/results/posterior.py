"""Laplace's approximation to the posterior, kept as draws of how far each network's output may be off."""

from collections.abc import Mapping

import numpy as np

from pinn_sir.pinn.loss.ode import allowing_chance
from pinn_sir.pinn.training.gauss_newton import GaussNewton
from pinn_sir.pinn.training.loop import Training

# Each is also used with its sign changed. Their deviation is then right to about 4%.
DRAWS = 300


def draw_deviations(training: Training, seed: int) -> dict[str, np.ndarray]:
    """For each network, (draw, day) deviations of its output before the head."""
    stepper = training.stepper
    assert isinstance(stepper, GaussNewton) and training.banded
    with allowing_chance(training.loss, training.outputs):
        stepper.factor_undamped()
    draws = training.banded.deviations(DRAWS, np.random.default_rng(seed)).clip(-30, 30)
    # Half precision is far finer than the draws' own sampling error, and keeps model.pt small.
    named = zip(training.loss.unknowns.heads, draws.astype(np.float16).swapaxes(0, 1), strict=True)
    return {name: np.ascontiguousarray(values) for name, values in named if name in training.networks.names}


def mix(deviations: Mapping[str, np.ndarray], count: int, seed: int) -> dict[str, np.ndarray]:
    """Any number of new joint draws, with the covariance of the stored ones."""
    stored = len(next(iter(deviations.values())))
    weights = np.random.default_rng(seed).standard_normal((count, stored)) / np.sqrt(stored)
    return {name: weights @ values.astype(float) for name, values in deviations.items()}
