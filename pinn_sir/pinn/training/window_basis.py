"""How the outputs of windowed networks depend on their trained weights."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pinn_sir.pinn import grid
from pinn_sir.pinn.networks.curves import stacked_outputs
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.training.banded import BandedCholesky


class WindowBasis:
    """`matrix` takes a change of the weights to that of the outputs and slopes at the collocation points.

    It is exact and constant for the output layers. With all layers, `update` takes it at the present weights,
    and each window has one more weight: how far its hidden layer moves along the gradient of the loss.
    Solving for each hidden weight by itself would make a step ten times as dear.
    """

    def __init__(self, networks: Sequence[Windowed], times: Tensor, layers: str = "output") -> None:
        self.networks, self.times, self.layers = networks, times, layers
        self.update()

    def update(self, pulls: np.ndarray | None = None) -> None:
        """`pulls` is the gradient of the loss in the outputs."""
        with torch.no_grad():
            parts = [network.features(self.times, self.layers) for network in self.networks]
        self.windows = parts[0][0].cpu().numpy()
        # (network, value or slope, point, left or right window, weight)
        self.features = torch.stack([torch.stack(part[1:]) for part in parts]).cpu().numpy()
        if self.layers == "all":
            windows, outputs = self.networks[0].output_weight.shape
            of_outputs, of_hidden = np.split(self.features, [outputs], axis=-1)
            pulls = np.ones(of_hidden.shape[:3]) if pulls is None else pulls.reshape(of_hidden.shape[:3])
            gradient = np.zeros((windows, len(self.networks), of_hidden.shape[-1]))
            np.add.at(gradient, self.windows, np.einsum("nvp,nvpsw->psnw", pulls, of_hidden))
            self._directions = gradient / (np.linalg.norm(gradient, axis=-1, keepdims=True) + 1e-300)
            along = np.einsum("nvpsw,psnw->nvps", of_hidden, self._directions[self.windows])
            self.features = np.concatenate([of_outputs, along[..., None]], axis=-1)
        self.shape = (len(self.networks[0].output_weight), len(self.networks), self.features.shape[-1])
        columns = np.arange(np.prod(self.shape)).reshape(self.shape).transpose(1, 0, 2)[:, None, self.windows]
        starts = np.arange(0, self.features.size + 1, 2 * self.shape[2])
        self.matrix = csr_array(
            (self.features.ravel(), np.broadcast_to(columns, self.features.shape).ravel(), starts),
            shape=(len(starts) - 1, np.prod(self.shape)),
        )
        self.transposed = self.matrix.T

    @torch.no_grad()
    def read(self) -> np.ndarray:
        """The hidden layers' moves count from where they stand now."""
        by_network = [torch.cat(network.trained(self.layers), dim=1) for network in self.networks]
        weights, outputs = (
            torch.stack(by_network, dim=1).cpu().numpy(),
            self.networks[0].output_weight.shape[1],
        )
        self._hidden = weights[..., outputs:]
        return np.pad(weights[..., :outputs], [(0, 0), (0, 0), (0, self.shape[2] - outputs)])

    def write(self, weights: np.ndarray) -> None:
        if self.layers == "all":
            weights = np.concatenate(
                [weights[..., :-1], self._hidden + weights[..., -1:] * self._directions], -1
            )
        for network, values in zip(self.networks, torch.from_numpy(weights).unbind(1), strict=True):
            for parameter in network.trained(self.layers):
                parameter.data.copy_(values[:, : parameter.shape[1]])
                values = values[:, parameter.shape[1] :]

    def outputs(self, weights: np.ndarray) -> Tensor:
        if self.layers == "all":
            self.write(weights)
            with torch.no_grad():
                return stacked_outputs(self.networks, self.times)
        values = (self.matrix @ weights.ravel()).reshape(self.features.shape[:3])
        return torch.from_numpy(values).to(self.times.device)

    def gram(self) -> np.ndarray:
        """Panels, one set a network, of the mean square of its output."""
        windows, networks, size = self.shape
        left = self.windows[:, 0]
        cells = np.zeros((networks, windows - 1, np.bincount(left).max(), 2 * size))
        place = np.arange(len(left)) - np.searchsorted(left, left)
        cells[:, left, place] = self.features[:, 0].reshape(networks, len(left), -1)
        squares = cells.swapaxes(2, 3) @ cells / grid.PER_DAY
        panels = np.zeros((networks, windows, size, 2 * size))
        panels[:, :-1] = squares[:, :, :size]
        panels[:, 1:, :, :size] += squares[:, :, size:, size:]
        return panels

    def start_at(self, targets: np.ndarray, ridge: float) -> None:
        """Set the output weights by least squares to `targets` (network, point)."""
        weights = np.zeros(self.shape)
        # The ridge then pulls towards each window's own level, not towards zero.
        weights[:, :, -1] = targets[:, np.searchsorted(self.windows[:, 0], np.arange(self.shape[0])) - 1].T
        weights[0, :, -1] = targets[:, 0]
        misfit = np.zeros(self.features.shape[:3])
        misfit[:, 0] = (targets - self.outputs(weights)[:, 0].cpu().numpy()) / grid.PER_DAY
        right = (self.transposed @ misfit.ravel()).reshape(self.shape)
        for index, panels in enumerate(self.gram()):
            weights[:, index] += BandedCholesky(panels, ridge).solve(right[:, index])
        self.write(weights)
