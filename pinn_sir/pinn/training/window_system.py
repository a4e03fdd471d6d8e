"""Gauss-Newton's linear algebra for windowed networks: banded normal equations.

A few rows that span many windows, such as a mean over all days, would fill the band. They are kept out of it,
and put back by Woodbury's identity. The parameters that hold on all days make a dense border on the band.
In a vector of weights they come last.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import coo_array, csr_array, hstack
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
    """Rows that span equally many windows and read the same networks. Their Jacobian is one dense array."""

    rows: np.ndarray
    networks: slice
    # The windows in which some of the rows begin. For each row: which of those, and its place there.
    first: np.ndarray
    group: np.ndarray
    place: np.ndarray
    # (first window, place, window, network). Each of these slots holds the weights of one network.
    shape: tuple[int, int, int, int]
    slots: slice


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
        self._transposed = self._in_outputs.T
        if self.basis.layers == "all":
            self.basis.update(self._transposed @ residuals)
        if moved:
            self._prepare()
        if moved or self.basis.layers == "all":
            self._gram = self.basis.gram()
        self._spread.data = jacobian.values[self._entries]
        if len(self._wide):
            self._wide_rows = self._in_weights(self._wide).toarray()
        narrow = jacobian.border.copy()
        narrow[self._wide] = 0
        self._border = self.pulls(narrow)
        self._scales = self.parameters.scales()
        # Letting go of the last Jacobian first lets the next one reuse its memory.
        self._jacobians: list[np.ndarray] = []
        slots = self._spread @ self.basis.features.reshape(-1, self.basis.shape[2])
        self._normal.fill(0)
        self._damping = 0.0
        for batch in self._batches:
            part = slots[batch.slots].reshape(*batch.shape, -1)
            self._jacobians.append(part)
            flat, span, read = part.reshape(*part.shape[:2], -1), part.shape[2], batch.networks
            squares = (flat.swapaxes(1, 2) @ flat).reshape(-1, *part.shape[2:], *part.shape[2:])
            for k in range(span):
                self._normal[_indexer(batch.first + k), read, :, : span - k, read] += squares[:, k, :, :, k:]

    def factor(self, damping: float) -> None:
        """Each call after a `linearise` must have more damping than the last."""
        # Damping acts on the change in the curves, which means the same in every window and network.
        windows, networks, size = self.basis.shape
        for index, panels in enumerate(self._gram.reshape(networks, windows, size, 2, size)):
            self._normal[:, index, :, :2, index] += (damping - self._damping) * panels
        self._damping = damping
        normal = self._normal.reshape(len(self._normal), self.block, -1)[..., : self._width]
        jitter = _JITTER + _RELATIVE_JITTER * normal.diagonal(axis1=1, axis2=2)
        jitter += _HIDDEN_DAMPING * (1 + damping) * self._hidden
        band = BandedCholesky(normal, jitter)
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
        leverages, banded = np.zeros(len(wanted)), wanted.copy()
        banded[self._wide] = False
        rows, _, _, place = _by_window(np.flatnonzero(banded), self._first)
        places = np.zeros(len(wanted), int)
        places[rows] = place
        # (first window, place, window, network, weight)
        packed = np.zeros((len(self._normal), place.max(initial=0) + 1, *self._normal.shape[3:]))
        for batch, jacobian in zip(self._batches, self._jacobians, strict=True):
            chosen = wanted[batch.rows]
            at = self._first[batch.rows[chosen]], places[batch.rows[chosen]]
            packed[*at, : batch.shape[2], batch.networks] = jacobian[batch.group[chosen], batch.place[chosen]]
        packed = packed.reshape(*packed.shape[:2], -1)[..., : self._width]
        leverages[rows] = self._cholesky.band.variances(packed)[self._first[rows], place]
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
        return self._solved(self._in_weights(rows).T @ -residuals.T)

    def covariances(self, network: int, days: np.ndarray) -> np.ndarray:
        """The posterior covariance of one network's outputs on some days."""
        rows = self._daily(network)[days]
        return (
            rows @ self._solved(np.pad(rows.T.toarray(), ((0, self.parameters.size), (0, 0))))[: self._edge]
        )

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

    def on_days(self, network: int, changes: np.ndarray) -> np.ndarray:
        """From columns of changes in the weights to (column, day) changes in one network's output."""
        return (self._daily(network) @ changes[: self._edge]).T

    def of_parameters(self, changes: np.ndarray) -> dict[str, np.ndarray]:
        """From the same columns to (column, entry) changes in each parameter."""
        return {name: changes[self._edge :][place].T for name, place in self.parameters.places().items()}

    @property
    def _edge(self) -> int:
        """The number of the networks' weights."""
        return self.basis.matrix.shape[1]

    def _daily(self, network: int) -> csr_array:
        """The rows of the basis that give a network's output on each day."""
        points = self.basis.features.shape[2]
        return self.basis.matrix[2 * points * network + np.arange(0, points, grid.PER_DAY)]

    def _moved(self, changes: np.ndarray) -> np.ndarray:
        """The Jacobian in the weights, times changes in them."""
        of_networks = self._in_outputs @ (self.basis.matrix @ changes[: self._edge])
        return of_networks + self._jacobian.border @ changes[self._edge :]

    def pulls(self, residuals: np.ndarray) -> np.ndarray:
        """The transpose of that Jacobian, times residuals."""
        of_networks = self.basis.transposed @ (self._transposed @ residuals)
        return np.concatenate([of_networks, self._jacobian.border.T @ residuals])

    def _in_weights(self, rows: slice | np.ndarray) -> csr_array:
        """Some rows of that Jacobian."""
        (row, column, values, border), places = self._jacobian, np.full(self.size, -1)
        places[rows] = np.arange(count := len(places[rows]))
        chosen = np.flatnonzero(places[row] >= 0)
        entries = values[chosen], (places[row[chosen]], column[chosen])
        of_networks = csr_array(entries, (count, self._in_outputs.shape[1])) @ self.basis.matrix
        return hstack([of_networks, csr_array(border[rows])], format="csr")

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
        slot = self._lay_out(rows[entry], basis.windows[point[entry], side], network[entry])
        entry, side, slot = (part[slot >= 0] for part in (entry, side, slot))
        order, slots = np.argsort(slot, kind="stable"), self._batches[-1].slots.stop
        self._entries = entry[order]
        starts = np.append(0, np.cumsum(np.bincount(slot, minlength=slots)))
        self._spread = csr_array(
            (np.zeros(len(order)), (2 * columns[entry] + side)[order], starts),
            shape=(slots, basis.features.size // size),
        )
        reach = -(-self._width // self.block)
        self._normal = np.zeros((windows, networks, size, reach, networks, size))

    def _lay_out(self, row: np.ndarray, window: np.ndarray, network: np.ndarray) -> np.ndarray:
        """Sort the rows into batches, and give the slot of each (row, window, network): -1 in a wide row."""
        windows, networks, size = self.basis.shape
        self._first, spans = _extents(row, window, self.size, windows - 2)
        spans = np.maximum(spans, 2)
        # Most rows of the priors read one network, and need no room for the others.
        lowest, counts = _extents(row, network, self.size, networks - 1)
        lowest, counts = np.where(counts == 1, lowest, 0), np.where(counts == 1, 1, networks)
        # The band ends with the last network that its longest rows read. A row outside it costs about as
        # much as two more columns in it.
        ends = (spans - 1) * networks + lowest + counts
        wider = self.size - np.cumsum(np.bincount(ends, minlength=2 * networks + 1))
        end = 2 * networks + np.argmin((size * np.arange(len(wider)) + 2 * wider)[2 * networks :])
        self._width, self._wide = size * end, np.flatnonzero(ends > end)
        kinds = np.ravel_multi_index((spans, lowest, counts), (windows + 1, networks, networks + 1))
        start, offset = np.zeros(self.size, int), 0
        self._batches: list[_Batch] = []
        for kind in np.unique(kinds[ends <= end]):
            rows, firsts, group, place = _by_window(np.flatnonzero(kinds == kind), self._first)
            span, low, count = spans[rows[0]], lowest[rows[0]], counts[rows[0]]
            shape = len(firsts), place.max() + 1, span, count
            start[rows] = offset + np.ravel_multi_index((group, place, 0, 0), shape)
            slots = slice(offset, offset + np.prod(shape))
            self._batches.append(_Batch(rows, slice(low, low + count), firsts, group, place, shape, slots))
            offset = slots.stop
        slot = start[row] + (window - self._first[row]) * counts[row] + network - lowest[row]
        return np.where(ends[row] <= end, slot, -1)


def _extents(row: np.ndarray, values: np.ndarray, rows: int, latest: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its least value (at most `latest`), and how many there are from that to its greatest."""
    least, greatest = np.full(rows, latest), np.zeros(rows, int)
    np.minimum.at(least, row, values)
    np.maximum.at(greatest, row, values)
    return least, greatest - least + 1


def _by_window(rows: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The rows sorted by their first window, those windows, and each row's group and place within it."""
    rows = rows[np.argsort(first[rows], kind="stable")]
    windows, group = np.unique(first[rows], return_inverse=True)
    return rows, windows, group, np.arange(len(rows)) - np.searchsorted(group, group)


def _indexer(rising: np.ndarray) -> slice | np.ndarray:
    """A slice if the indices have no gaps, since NumPy then adds in place."""
    return slice(rising[0], rising[-1] + 1) if rising[-1] - rising[0] < len(rising) else rising
