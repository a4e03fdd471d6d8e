"""Gauss-Newton's linear algebra for wide networks, which have more weights than the loss has rows.

The step is solved with J Jᵀ, built layer by layer from inputs and sensitivities without forming J.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from pinn_sir.errors import InputError
from pinn_sir.pinn.loss.jacobians import Jacobian
from pinn_sir.pinn.networks.curves import stacked_outputs
from pinn_sir.pinn.networks.mlp import Mlp
from pinn_sir.pinn.networks.parameters import Parameters

_MOST_ROWS = 8000


@torch.no_grad()
def tangent_kernel(network: Mlp, times: Tensor, layers: str = "all") -> Tensor:
    """Inner products of the weight gradients of the outputs, then the slopes, at `times`."""
    inputs = network.layer_inputs(times)
    count = len(times)
    # Of the output in a layer's pre-activation, and that sensitivity's own derivative in time.
    sensitivity, drift = times.new_ones(count, 1), times.new_zeros(count, 1)
    kernel = times.new_zeros(2 * count, 2 * count)
    for weight, (value, slope) in zip(reversed(network.weights), reversed(inputs), strict=True):
        ss, sd, dd = sensitivity @ sensitivity.T, sensitivity @ drift.T, drift @ drift.T
        vv, vs, slopes = value @ value.T + 1, value @ slope.T, slope @ slope.T
        kernel[:count, :count] += ss * vv
        kernel[:count, count:] += sd * vv + ss * vs
        kernel[count:, count:] += dd * vv + sd.T * vs + sd * vs.T + ss * slopes
        if layers == "output":
            break
        back, gain = sensitivity @ weight, 1 - value**2
        sensitivity, drift = back * gain, (drift @ weight) * gain - 2 * back * value * slope
    kernel[count:, :count] = kernel[:count, count:].T
    return kernel


class KernelSystem:
    def __init__(
        self, networks: Sequence[Mlp], times: Tensor, rows: int, layers: str, parameters: Parameters
    ) -> None:
        if rows > _MOST_ROWS:
            raise InputError(
                f"The series is too long ({int(times[-1]) + 1} days) for network=mlp under Gauss-Newton, "
                "whose cost grows with the cube of the days. "
                "Use network=windowed, optimizer=lbfgs, or fewer days."
            )
        self.networks, self.times, self.rows, self.layers = networks, times, rows, layers
        self.parameters = parameters
        self._weights = [weight for network in networks for weight in network.trained(layers)]

    def read(self) -> np.ndarray:
        return np.append(parameters_to_vector(self._weights).detach().cpu().numpy(), self.parameters.read())

    def write(self, weights: np.ndarray) -> None:
        sizes = [weight.numel() for weight in self._weights]
        *pieces, rest = torch.from_numpy(weights).split([*sizes, self.parameters.size])
        self.parameters.write(rest.numpy())
        for weight, piece in zip(self._weights, pieces, strict=True):
            weight.data.copy_(piece.view_as(weight))

    def outputs(self, weights: np.ndarray) -> Tensor:
        self.write(weights)
        with torch.no_grad():
            return stacked_outputs(self.networks, self.times)

    def linearise(self, jacobian: Jacobian, residuals: np.ndarray) -> None:
        width = 2 * len(self.times)
        shape = (self.rows, len(self.networks) * width)
        self._jacobian = csr_array((jacobian.values, (jacobian.rows, jacobian.columns)), shape=shape)
        self._origin = self.read()
        with torch.enable_grad():
            self._graph = stacked_outputs(self.networks, self.times).ravel()
        self._border = jacobian.border
        self._scales = self.parameters.scales()
        self._kernel = self._border * self._scales**2 @ self._border.T
        for index, network in enumerate(self.networks):
            part = self._jacobian[:, index * width : (index + 1) * width]
            self._kernel += part @ (part @ tangent_kernel(network, self.times, self.layers).cpu().numpy()).T

    def factor(self, damping: float) -> None:
        self._damping = damping
        damped = self._kernel + damping * np.eye(len(self._kernel))
        self._cholesky = cho_factor(damped, overwrite_a=True, check_finite=False)

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        multipliers = cho_solve(self._cholesky, residuals, check_finite=False)
        step = -self.pulls(multipliers)
        step[len(step) - len(self._scales) :] *= self._scales**2
        return step, self._damping * multipliers - residuals

    def pulls(self, residuals: np.ndarray) -> np.ndarray:
        """The transpose of the Jacobian in the weights, times the residuals."""
        # The graph reads the weights in place, so they go back to where it was made.
        self.write(self._origin)
        pull = torch.from_numpy(residuals @ self._jacobian).to(self.times.device)
        with torch.enable_grad():
            gradients = torch.autograd.grad(self._graph @ pull, self._weights, retain_graph=True)
        return np.append(parameters_to_vector(gradients).cpu().numpy(), residuals @ self._border)
