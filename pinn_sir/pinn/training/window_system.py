"""Gauss-Newton's linear algebra for windowed networks: banded normal equations.

A few rows that span many windows, such as a mean over all days, would fill the band. They are kept out of it,
and put back by Woodbury's identity. The parameters that hold on all days make a dense border on the band.
In a vector of weights they come last.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import coo_array, csr_array
from torch import Tensor

from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.jacobians import Jacobian
from pinn_sir.pinn.networks.parameters import Parameters
from pinn_sir.pinn.training.banded import BandedCholesky, BorderedCholesky
from pinn_sir.pinn.training.window_basis import WindowBasis

# Overlapping windows can spell one curve in several ways. These keep the factorisation defined all the same.
_RELATIVE_JITTER = 1e-13
_JITTER = 1e-5
# The hidden weights act on the curves in a far from linear way, so their moves are damped as such.
_HIDDEN_DAMPING = 100.0
_NO_JACOBIAN = Jacobian(*np.zeros((3, 0), int))


class _Batch(NamedTuple):
    """Rows that span equally many windows, as (first window, place among its rows, window, weight)."""

    rows: np.ndarray
    first: np.ndarray
    group: np.ndarray
    place: np.ndarray
    shape: tuple[int, int, int]
    offset: int


class WindowSystem:
    """Solves the damped least-squares step, given the loss's Jacobian in the networks' outputs."""

    def __init__(self, basis: WindowBasis, size: int, parameters: Parameters) -> None:
        self.basis, self.size, self.parameters = basis, size, parameters
        self._jacobian = _NO_JACOBIAN

    @property
    def block(self) -> int:
        """The weights of all the networks in one window."""
        return self.basis.shape[1] * self.basis.shape[2]

    def unfreeze(self) -> None:
        """From now on, train the hidden layers too."""
        self.basis, self._jacobian = WindowBasis(self.basis.networks, self.basis.times, "all"), _NO_JACOBIAN

    def read(self) -> np.ndarray:
        return np.append(self.basis.read(), self.parameters.read())

    def write(self, weights: np.ndarray) -> None:
        self.parameters.write(weights[self._edge :])
        self.basis.write(weights[: self._edge].reshape(self.basis.shape))

    def outputs(self, weights: np.ndarray) -> Tensor:
        """The loss reads the parameters where they are, so this also sets them."""
        self.parameters.write(weights[self._edge :])
        return self.basis.outputs(weights[: self._edge].reshape(self.basis.shape))

    def linearise(self, jacobian: Jacobian, residuals: np.ndarray) -> None:
        """Form the normal equations."""
        moved = not all(np.array_equal(*pair) for pair in zip(jacobian[:2], self._jacobian[:2], strict=True))
        self._jacobian = jacobian
        self._in_outputs = coo_array((jacobian.values, jacobian[:2]), (self.size, self.basis.matrix.shape[0]))
        if self.basis.layers == "all":
            self.basis.update(self._in_outputs.T @ residuals)
        if moved:
            self._prepare()
        if moved or self.basis.layers == "all":
            self._set_damping()
        self._spread.data = jacobian.values[self._entries]
        if len(self._wide):
            self._wide_rows = self.pulls(np.eye(len(self._wide)), self._wide).T
        narrow = jacobian.border.copy()
        narrow[self._wide] = 0
        self._border = self.pulls(narrow)
        self._scales = self.parameters.scales()
        # Letting go of the last Jacobian first lets the next one reuse its memory.
        self._jacobians: list[np.ndarray] = []
        flat = (self._spread @ self.basis.features.reshape(-1, self.basis.shape[2])).reshape(-1, self.block)
        self._normal.fill(0)
        block = self.block
        for batch in self._batches:
            part = flat[batch.offset : batch.offset + np.prod(batch.shape) // block].reshape(batch.shape)
            self._jacobians.append(part)
            squares = part.swapaxes(1, 2) @ part
            for start in range(0, batch.shape[2], block):
                panel = squares[:, start : start + block, start:]
                self._normal[batch.first + start // block, :, : panel.shape[2]] += panel

    def factor(self, damping: float) -> None:
        jitter = _JITTER + _RELATIVE_JITTER * self._normal.diagonal(axis1=1, axis2=2)
        jitter += _HIDDEN_DAMPING * (1 + damping) * self._hidden
        band = BandedCholesky(self._normal + damping * self._damped, jitter)
        border, corner = np.split(self._border, [self._edge])
        corner = corner + np.diag(
            (damping + _JITTER) / self._scales**2 + _RELATIVE_JITTER * corner.diagonal()
        )
        self._cholesky = BorderedCholesky(band, border, corner)
        if len(self._wide):
            # The inverse is the band's, less correction @ correction.T.
            solved = self._cholesky.solve(self._wide_rows.T)
            self._root = cholesky(np.eye(len(self._wide)) + self._wide_rows @ solved, check_finite=False)
            self._correction = self._whitened(solved.T).T

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that best cancels `residuals`, and the change in them that the linearisation predicts."""
        banded = residuals.copy()
        banded[self._wide] = 0
        step = -self._cholesky.solve(self.pulls(banded))
        step = self._with_wide_rows(step, residuals[self._wide])
        return step, self._moved(step)

    def leverages(self, wanted: np.ndarray) -> np.ndarray:
        """The posterior variance of the residuals in the mask `wanted`, whose prior variance is 1."""
        inverses = self._cholesky.band.local_inverses()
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
        if self.parameters:
            leverages[wanted] += (self._moved(self._cholesky.update)[wanted] ** 2).sum(axis=1)
        if len(self._wide):
            leverages[wanted] -= (self._moved(self._correction)[wanted] ** 2).sum(axis=1)
            leverages[self._wide] = 1 - (self._whitened(np.eye(len(self._wide))) ** 2).sum(axis=0)
        return leverages

    def weight_draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Columns of changes in the weights, drawn from Laplace's posterior."""
        weights = self._cholesky.sample(count, generator)
        return self._with_wide_rows(weights, generator.standard_normal((len(self._wide), count)))

    def weight_responses(self, rows: slice, residuals: np.ndarray) -> np.ndarray:
        """Columns of the changes in the weights that best cancel (case, row) residuals."""
        return self._solved(self.pulls(-residuals.T, rows))

    def covariances(self, network: int, days: np.ndarray) -> np.ndarray:
        """The posterior covariance of one network's output on each of `days` with each (network, day)."""
        outputs = np.ravel_multi_index((network, 0, grid.PER_DAY * days), self.basis.features.shape[:3])
        pulls = np.pad(self.basis.matrix[outputs].T.toarray(), ((0, self.parameters.size), (0, 0)))
        return self.on_days(self._solved(pulls))

    def parameter_covariance(self) -> np.ndarray:
        """The posterior covariance of the parameters, whatever the networks do."""
        size = self.parameters.size
        return self._solved(np.pad(np.eye(size), ((self._edge, 0), (0, 0))))[self._edge :]

    def moved_by(self, network: int, changes: np.ndarray) -> np.ndarray:
        """How the residuals move with columns of changes in one network's output at each point."""
        outputs = np.zeros((*self.basis.features.shape[:3], changes.shape[1]))
        outputs[network, 0] = changes
        return self._in_outputs @ outputs.reshape(-1, changes.shape[1])

    def unexplained(self, residuals: np.ndarray) -> np.ndarray:
        """For each column of residuals, the sum of squares that no change in the weights can cancel."""
        pulls = self.pulls(residuals)
        return (residuals**2).sum(axis=0) - (pulls * self._solved(pulls)).sum(axis=0)

    def on_days(self, changes: np.ndarray) -> np.ndarray:
        """From columns of changes in the weights to (column, network, day) changes in the outputs."""
        index = np.arange(self.basis.matrix.shape[0]).reshape(self.basis.features.shape[:3])
        daily = index[:, 0, :: grid.PER_DAY]
        return (self.basis.matrix[daily.ravel()] @ changes[: self._edge]).T.reshape(-1, *daily.shape)

    def of_parameters(self, changes: np.ndarray) -> dict[str, np.ndarray]:
        """From the same columns to (column, entry) changes in each parameter."""
        return {name: changes[self._edge :][place].T for name, place in self.parameters.places().items()}

    @property
    def _edge(self) -> int:
        """The number of the networks' weights."""
        return self.basis.matrix.shape[1]

    def _moved(self, changes: np.ndarray) -> np.ndarray:
        """The Jacobian in the weights, times changes in them."""
        of_networks = self._in_outputs @ (self.basis.matrix @ changes[: self._edge])
        return of_networks + self._jacobian.border @ changes[self._edge :]

    def pulls(self, residuals: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The transpose of that Jacobian, times the residuals of some rows."""
        every = np.zeros((self.size, *residuals.shape[1:]))
        every[rows] = residuals
        of_networks = self.basis.transposed @ (self._in_outputs.T @ every)
        return np.concatenate([of_networks, self._jacobian.border.T @ every])

    def _solved(self, pulls: np.ndarray) -> np.ndarray:
        return self._with_wide_rows(self._cholesky.solve_many(pulls), np.zeros((len(self._wide), 1)))

    def _with_wide_rows(self, step: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """From the step for the banded rows alone, that for all, given the wide rows' residuals."""
        if not len(self._wide):
            return step
        return step - self._correction @ self._whitened(residuals + self._wide_rows @ step)

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return solve_triangular(self._root, values, trans="T", check_finite=False)

    def _prepare(self) -> None:
        """Work out where each entry of the Jacobian goes. The built-in terms never change that."""
        basis, (rows, columns) = self.basis, self._jacobian[:2]
        windows, networks, size = basis.shape
        network, _, point = np.unravel_index(columns, basis.features.shape[:3])
        outputs = basis.networks[0].output_weight.shape[1]
        self._hidden = np.tile(np.arange(size) >= outputs, networks)
        # A point on a window's centre does not touch the neighbouring window.
        entry, side = np.nonzero((np.abs(basis.features[0, 0, :, :, outputs - 1]) > 1e-12)[point])
        slot = self._lay_out(rows[entry], basis.windows[point[entry], side])
        entry, side, slot = (part[slot >= 0] for part in (entry, side, slot))
        slot = slot * networks + network[entry]
        order = np.argsort(slot, kind="stable")
        self._entries = entry[order]
        last = self._batches[-1]
        slots = last.offset * networks + np.prod(last.shape) // size
        starts = np.append(0, np.cumsum(np.bincount(slot, minlength=slots)))
        self._spread = csr_array(
            (np.zeros(len(order)), (2 * columns[entry] + side)[order], starts),
            shape=(slots, basis.features.size // size),
        )
        self._damped, self._normal = np.zeros((2, windows, self.block, last.shape[2]))

    def _set_damping(self) -> None:
        """Damping acts on the change in the curves, which means the same in every window and network."""
        windows, networks, size = self.basis.shape
        damped = self._damped.reshape(windows, networks, size, -1, networks, size)
        for index, panels in enumerate(self.basis.gram()):
            damped[:, index, :, :2, index] = panels.reshape(windows, size, 2, size)

    def _lay_out(self, row: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Sort the rows into batches, and give the slot of each (row, window) pair: -1 in a wide row."""
        windows = self.basis.shape[0]
        first, last = np.full(self.size, windows - 2), np.zeros(self.size, int)
        np.minimum.at(first, row, window)
        np.maximum.at(last, row, window)
        spans = np.maximum(last - first + 1, 2)
        # A row outside the band costs about as much as two more columns in it.
        wider = self.size - np.cumsum(np.bincount(spans))
        reach = 2 + np.argmin((self.block * np.arange(len(wider)) + 2 * wider)[2:])
        self._wide = np.flatnonzero(spans > reach)
        start = np.zeros(len(first), int)
        self._batches: list[_Batch] = []
        offset = 0
        for span in np.unique(spans[spans <= reach]):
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
        return np.where(spans[row] <= reach, start[row] + window - first[row], -1)
