"""Gauss-Newton's linear algebra for windowed networks: banded normal equations.

A few rows that span many windows, such as a mean over all days, would fill the band. They are kept out of it,
and put back by Woodbury's identity.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import csr_array

from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.jacobians import Jacobian
from pinn_sir.pinn.training.banded import BandedCholesky
from pinn_sir.pinn.training.window_basis import WindowBasis

# Overlapping windows can spell one curve in several ways. These keep the factorisation defined all the same.
_RELATIVE_JITTER = 1e-13
_JITTER = 1e-5
# The hidden weights act on the curves in a far from linear way, so their moves are damped as such.
_HIDDEN_DAMPING = 100.0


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

    def __init__(self, basis: WindowBasis, size: int) -> None:
        self.basis, self.size = basis, size
        self.read, self.write, self.outputs = basis.read, basis.write, basis.outputs
        self.block = basis.shape[1] * basis.shape[2]
        self._jacobian = Jacobian(*np.zeros((3, 0), int))

    def linearise(self, jacobian: Jacobian) -> None:
        """Form the normal equations."""
        moved = not all(np.array_equal(*pair) for pair in zip(jacobian[:2], self._jacobian[:2], strict=True))
        self._jacobian = jacobian
        if self.basis.layers == "all":
            self.basis.update()
        if moved or self.basis.layers == "all":
            self._prepare()
        self._spread.data = jacobian.values[self._entries]
        if len(self._wide):
            self._in_weights = self._in_outputs()[self._wide] @ self.basis.matrix
        # Letting go of the last Jacobian first lets the next one reuse its memory.
        self._jacobians: list[np.ndarray] = []
        flat = (self._spread @ self._features).reshape(-1, self.block)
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
        self._cholesky = BandedCholesky(self._normal + damping * self._damped, jitter)
        if len(self._wide):
            # The inverse is the band's, less correction @ correction.T.
            solved = self._cholesky.solve(self._in_weights.T.toarray())
            self._root = cholesky(np.eye(len(self._wide)) + self._in_weights @ solved, check_finite=False)
            self._correction = self._whitened(solved.T).T

    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The step that best cancels `residuals`, and the change in them that the linearisation predicts."""
        matrix, (rows, columns, values) = self.basis.matrix, self._jacobian
        banded = residuals.copy()
        banded[self._wide] = 0
        pull = np.bincount(columns, values * banded[rows], minlength=matrix.shape[0])
        step = self._with_wide_rows(
            -self._cholesky.solve(self.basis.transposed @ pull), residuals[self._wide]
        )
        change = np.bincount(rows, values * (matrix @ step)[columns], minlength=self.size)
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
        if len(self._wide):
            in_weights = self._in_outputs()[np.flatnonzero(wanted)] @ self.basis.matrix
            leverages[wanted] -= ((in_weights @ self._correction) ** 2).sum(axis=1)
            leverages[self._wide] = 1 - (self._whitened(np.eye(len(self._wide))) ** 2).sum(axis=0)
        return leverages

    def deviations(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Draws (count, network, day) of the outputs about their fitted values, under Laplace's posterior."""
        weights = self._cholesky.sample(count, generator).reshape(-1, count)
        return self.on_days(
            self._with_wide_rows(weights, generator.standard_normal((len(self._wide), count)))
        )

    def responses(self, rows: slice, residuals: np.ndarray) -> np.ndarray:
        """The (case, network, day) changes of the outputs that best cancel (case, row) residuals."""
        return self._solved((self._in_outputs()[rows] @ self.basis.matrix).T @ -residuals.T)

    def covariances(self, network: int, days: np.ndarray) -> np.ndarray:
        """The posterior covariance of one network's output on each of `days` with each (network, day)."""
        outputs = np.ravel_multi_index((network, 0, grid.PER_DAY * days), self.basis.features.shape[:3])
        return self._solved(self.basis.matrix[outputs].T.toarray())

    def on_days(self, changes: np.ndarray) -> np.ndarray:
        """From columns of changes in the weights to (column, network, day) changes in the outputs."""
        index = np.arange(self.basis.matrix.shape[0]).reshape(self.basis.features.shape[:3])
        daily = index[:, 0, :: grid.PER_DAY]
        return (self.basis.matrix[daily.ravel()] @ changes).T.reshape(-1, *daily.shape)

    def _solved(self, pulls: np.ndarray) -> np.ndarray:
        changes = self._cholesky.solve_many(pulls)
        return self.on_days(self._with_wide_rows(changes, np.zeros((len(self._wide), 1))))

    def _with_wide_rows(self, step: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """From the step for the banded rows alone, that for all, given the wide rows' residuals."""
        if not len(self._wide):
            return step
        return step - self._correction @ self._whitened(residuals + self._in_weights @ step)

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return solve_triangular(self._root, values, trans="T", check_finite=False)

    def _in_outputs(self) -> csr_array:
        rows, columns, values = self._jacobian
        return csr_array((values, (rows, columns)), shape=(self.size, self.basis.matrix.shape[0]))

    def _prepare(self) -> None:
        """Work out where each entry of the Jacobian goes. The built-in terms never change that."""
        basis, (rows, columns, _) = self.basis, self._jacobian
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
        self._features = basis.features.reshape(-1, size)
        self._spread = csr_array(
            (np.zeros(len(order)), (2 * columns[entry] + side)[order], starts),
            shape=(slots, len(self._features)),
        )
        width = last.shape[2]
        # Damping acts on the change in the curves, which means the same in every window and network.
        self._damped = np.zeros((windows, networks, size, width // self.block, networks, size))
        for index, panels in enumerate(basis.gram()):
            self._damped[:, index, :, :2, index] = panels.reshape(windows, size, 2, size)
        self._damped = self._damped.reshape(windows, self.block, width)
        self._normal = np.empty_like(self._damped)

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
