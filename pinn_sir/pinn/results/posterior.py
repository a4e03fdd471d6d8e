"""Laplace's approximation to the posterior, kept as draws of how far each network's output may be off."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri

from pinn_sir.pinn.loss.term import OBSERVATION
from pinn_sir.pinn.training.loop import Training

# Each is also used with its sign changed. Their deviation is then right to about 4%.
DRAWS = 300


class Posterior(NamedTuple):
    # For each network, (draw, day) deviations of its output before the head.
    deviations: dict[str, np.ndarray]
    # For each observed term with shared errors, the variance of its rows without them.
    variances: dict[str, np.ndarray]


def laplace(training: Training, seed: int) -> Posterior:
    """The fit obeys its equations, but the bands allow for an epidemic that grew or shrank by luck."""
    loss, state = training.loss, training.loss.state(training.outputs)
    generator = np.random.default_rng([seed, loss.prior.belief.stream if loss.prior else 0])
    system, centre, slopes = training.posterior(training.widening(rivals=True))
    draws, variances = system.weight_draws(DRAWS, generator), {}
    # That wider posterior has its centre a little off the fit, and the bands must reach there too.
    shifts, sizes = [centre[:, None]], [_even_normals(1, generator)]
    for term in loss.terms:
        if term.shared_errors is None:
            continue
        if term.group == OBSERVATION:
            variances[term.name] = (system.leverages(loss.mask([term])) / slopes**2)[term.rows]
        # The fit's response to each error that its rows share.
        if len(errors := term.shared_errors(state)):
            # Populations that are fitted together have these errors in common, draw by draw.
            shared = np.random.default_rng([seed, zlib.crc32(term.name.encode())])
            sizes.append(_even_normals(len(errors), shared))
            shifts.append(system.weight_responses(term.rows, slopes[term.rows] * errors))
    draws += np.hstack(shifts) @ np.vstack(sizes)
    # Half precision is far finer than the draws' own sampling error, and keeps model.pt small.
    kept = {
        name: torch.from_numpy(system.on_days(network, draws)).clamp(-30, 30).half().contiguous().numpy()
        for network, name in enumerate(loss.unknowns.heads)
        if name in training.networks.names
    }
    kept |= {name: values.astype(np.float32) for name, values in system.of_parameters(draws).items()}
    return Posterior(kept, variances)


def _even_normals(rows: int, generator: np.random.Generator) -> np.ndarray:
    """(row, draw): evenly spread normal quantiles, in a random order."""
    return ndtri((np.array([generator.permutation(DRAWS) for _ in range(rows)]) + 0.5) / DRAWS)


def mix(deviations: Mapping[str, np.ndarray], count: int, seed: int) -> dict[str, np.ndarray]:
    """Any number of new joint draws, with the covariance of the stored ones."""
    stored = len(next(iter(deviations.values())))
    weights = np.random.default_rng(seed).standard_normal((count, stored)) / np.sqrt(stored)
    return {name: weights @ values.astype(float) for name, values in deviations.items()}
