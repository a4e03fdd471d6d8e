"""Gauss-Newton's linear algebra for windowed networks: banded normal equations over the output layers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pinn_sir.pinn import grid
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.training.banded import BandedCholesky

# Overlapping windows can spell one curve in several ways. These keep the factorisation defined all the same.
_RELATIVE_JITTER = 1e-13
_JITTER = 1e-5


class _Batch(NamedTuple):
    """Rows that span equally many windows, as (first window, place among its rows, window, weight)."""

    rows: np.ndarray
    first: np.ndarray
    group: np.ndarray
    place: np.ndarray
    shape: tuple[int, int, int]
    offset: int


class WindowBasis:
    """The networks' outputs and slopes at the collocation points, as a linear map of their output weights."""

    def __init__(self, networks: Sequence[Windowed], times: Tensor) -> None:
        self.networks = networks
        self.device = times.device
        with torch.no_grad():
            parts = [network.features(times) for network in networks]
        self.windows = parts[0][0].cpu().numpy()
        # (network, value or slope, point, left or right window, weight)
        self.features = torch.stack([torch.stack(part[1:]) for part in parts]).cpu().numpy()
        self.shape = (len(networks[0].output_weight), len(networks), self.features.shape[-1])
        columns = np.arange(np.prod(self.shape)).reshape(self.shape).transpose(1, 0, 2)[:, None, self.windows]
        starts = np.arange(0, self.features.size + 1, 2 * self.shape[2])
        self.matrix = csr_array(
            (self.features.ravel(), np.broadcast_to(columns, self.features.shape).ravel(), starts),
            shape=(len(starts) - 1, np.prod(self.shape)),
        )
        self.transposed = self.matrix.T

    def read(self) -> np.ndarray:
        return torch.stack([network.output_weight.detach() for network in self.networks], dim=1).cpu().numpy()

    def write(self, weights: np.ndarray) -> None:
        for index, network in enumerate(self.networks):
            network.output_weight.data.copy_(torch.from_numpy(weights[:, index]))

    def outputs(self, weights: np.ndarray) -> Tensor:
        return torch.from_numpy((self.matrix @ weights.ravel()).reshape(self.features.shape[:3])).to(
            self.device
        )

    def gram(self, order: int) -> np.ndarray:
        """Panels, one set a network, of the mean square of its output (order 0) or slope (order 1)."""
        windows, networks, size = self.shape
        left = self.windows[:, 0]
        cells = np.zeros((networks, windows - 1, np.bincount(left).max(), 2 * size))
        place = np.arange(len(left)) - np.searchsorted(left, left)
        cells[:, left, place] = self.features[:, order].reshape(networks, len(left), -1)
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
        for index, panels in enumerate(self.gram(0)):
            weights[:, index] += BandedCholesky(panels, ridge).solve(right[:, index])
        self.write(weights)


class WindowSystem:
    """Solves the damped least-squares step, given the loss's Jacobian in the networks' outputs."""

    def __init__(self, basis: WindowBasis, rows: np.ndarray, columns: np.ndarray) -> None:
        self.basis, self.rows, self.columns = basis, rows, columns
        self.read, self.write, self.outputs = basis.read, basis.write, basis.outputs
        windows, networks, size = basis.shape
        self.block = networks * size
        network, _, point = np.unravel_index(columns, basis.features.shape[:3])
        # A point on a window's centre does not touch the neighbouring window.
        entry, side = np.nonzero((np.abs(basis.features[0, 0, :, :, -1]) > 1e-12)[point])
        slot = self._lay_out(rows[entry], basis.windows[point[entry], side]) * networks + network[entry]
        order = np.argsort(slot, kind="stable")
        self._entries = entry[order]
        last = self._batches[-1]
        slots = last.offset * networks + np.prod(last.shape) // size
        starts = np.append(0, np.cumsum(np.bincount(slot, minlength=slots)))
        self._features = basis.features.reshape(-1, size)
        self._spread = csr_array(
            (np.zeros(len(order)), (2 * columns[entry] + side)[order], starts),
            shape=(slots, len(self._features)),
        )
        self._width = max(2 * self.block, last.shape[2])
        # Damping acts on the change in the curves, which means the same in every window and network.
        self._damped = np.zeros((windows, networks, size, self._width // self.block, networks, size))
        for index, panels in enumerate(basis.gram(0)):
            self._damped[:, index, :, :2, index] = panels.reshape(windows, size, 2, size)
        self._damped = self._damped.reshape(windows, self.block, self._width)
        self._normal = np.empty_like(self._damped)

    def linearise(self, values: np.ndarray) -> None:
        """Form the normal equations from the Jacobian's entries."""
        self._values = values
        self._spread.data = values[self._entries]
        # Letting go of the last Jacobian first lets the next one reuse its memory.
        self._jacobians: list[np.ndarray] = []
        flat = (self._spread @ self._features).reshape(-1, self.block)
        self._normal.fill(0)
        block = self.block
        for batch in self._batches:
            jacobian = flat[batch.offset : batch.offset + np.prod(batch.shape) // block].reshape(batch.shape)
            self._jacobians.append(jacobian)
            squares = jacobian.swapaxes(1, 2) @ jacobian
            for start in range(0, batch.shape[2], block):
                panel = squares[:, start : start + block, start:]
                self._normal[batch.first + start // block, :, : panel.shape[2]] += panel

    def factor(self, damping: float) -> None:
        jitter = _JITTER + _RELATIVE_JITTER * self._normal.diagonal(axis1=1, axis2=2)
        self._cholesky = BandedCholesky(self._normal + damping * self._damped, jitter)

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that best cancels `residuals`, and the change in them that the linearisation predicts."""
        matrix = self.basis.matrix
        pull = np.bincount(self.columns, self._values * residuals[self.rows], minlength=matrix.shape[0])
        step = -self._cholesky.solve(self.basis.transposed @ pull)
        change = np.bincount(
            self.rows, self._values * (matrix @ step)[self.columns], minlength=len(residuals)
        )
        return step.reshape(self.basis.shape), change

    def leverages(self, wanted: np.ndarray) -> np.ndarray:
        """The posterior variance of the residuals in the mask `wanted`, whose prior variance is 1."""
        inverses = self._cholesky.local_inverses()
        leverages = np.zeros(len(wanted))
        for batch, jacobian in zip(self._batches, self._jacobians, strict=True):
            chosen = wanted[batch.rows]
            if chosen.any():
                group, width = batch.group[chosen], batch.shape[2]
                place = np.arange(len(group)) - np.searchsorted(group, group)
                packed = np.zeros((batch.shape[0], place.max() + 1, width))
                packed[group, place] = jacobian[group, batch.place[chosen]]
                variances = np.einsum("gpw,gpw->gp", packed @ inverses[batch.first, :width, :width], packed)
                leverages[batch.rows[chosen]] = variances[group, place]
        return leverages

    def deviations(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Draws (count, network, day) of the outputs about their fitted values, under Laplace's posterior."""
        index = np.arange(self.basis.matrix.shape[0]).reshape(self.basis.features.shape[:3])
        daily = index[:, 0, :: grid.PER_DAY]
        draws = self.basis.matrix[daily.ravel()] @ self._cholesky.sample(count, generator).reshape(-1, count)
        return draws.T.reshape(count, *daily.shape)

    def _lay_out(self, row: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Sort the rows into batches, and give the slot of each (row, window) pair."""
        windows = self.basis.shape[0]
        first, last = np.full(row.max() + 1, windows - 2), np.zeros(row.max() + 1, int)
        np.minimum.at(first, row, window)
        np.maximum.at(last, row, window)
        spans = np.maximum(last - first + 1, 2)
        start = np.zeros(len(first), int)
        self._batches: list[_Batch] = []
        offset = 0
        for span in np.unique(spans):
            rows = np.flatnonzero(spans == span)
            rows = rows[np.argsort(first[rows], kind="stable")]
            firsts, group = np.unique(first[rows], return_inverse=True)
            place = np.arange(len(rows)) - np.searchsorted(group, group)
            depth = place.max() + 1
            start[rows] = offset + (group * depth + place) * span
            self._batches.append(
                _Batch(rows, firsts, group, place, (len(firsts), depth, span * self.block), offset)
            )
            offset += len(firsts) * depth * span
        return start[row] + window - first[row]
