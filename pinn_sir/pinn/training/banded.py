"""Symmetric block-banded matrices, with or without a dense border: factor, solve, invert and sample.

A matrix is held as `panels` of shape (blocks, size, width).
Panel w is block row w from the diagonal on. It may end within a block.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

# Beyond this many columns, solving by whole blocks is quicker.
_MANY = 16


class BandedCholesky:
    """Raises LinAlgError if the matrix, with `extra_diagonal` added, is not positive definite."""

    def __init__(self, panels: np.ndarray, extra_diagonal: np.ndarray | float = 0.0) -> None:
        self.blocks, self.size, self.width = panels.shape
        # In LAPACK's band layout, each row begins on the diagonal.
        band = np.zeros(panels.shape)
        for row in range(self.size):
            band[:, row, : self.width - row] = panels[:, row, row:]
        band[:, :, 0] += extra_diagonal
        self._factor, failure = lapack.dpbtrf(band.reshape(-1, self.width).T, lower=1, overwrite_ab=1)
        if failure or not np.isfinite(self._factor[0]).all():
            raise np.linalg.LinAlgError("the matrix is not positive definite")

    def solve(self, right: np.ndarray) -> np.ndarray:
        """`right` is one vector in any shape, or a column for each of several."""
        columns = right.reshape(self.blocks * self.size, -1)
        return lapack.dpbtrs(self._factor, columns, lower=1)[0].reshape(right.shape)

    def solve_many(self, columns: np.ndarray) -> np.ndarray:
        """`solve` by whole blocks, which is several times quicker for dozens of columns."""
        size, right = self.size, self._padded(columns)
        for w, weights in enumerate(self._recurrence):
            rows = right[w * size : w * size + self.width]
            passed = weights.T @ rows[:size]
            rows[:size] = passed[:size]
            rows[size:] += passed[size:]
        return self._coloured(right)

    def variances(self, rows: np.ndarray) -> np.ndarray:
        """row @ inverse @ row, for (block, row, width) rows that each begin at their block.

        Only the squares of the inverse that span the band are needed. Each follows from the next (Takahashi).
        """
        size, found = self.size, np.zeros(rows.shape[:2])
        inverse = np.zeros((self.width, self.width))
        for w in reversed(range(self.blocks)):
            root, coupling = self._recurrence[w, :, :size], self._recurrence[w, :, size:]
            later = inverse[:-size, :-size].copy()
            cross = coupling @ later
            square = root @ root.T + cross @ coupling.T
            # Rounding leaves it a little asymmetric, and that part would grow from block to block.
            inverse[:size, :size] = (square + square.T) / 2
            inverse[:size, size:], inverse[size:, :size], inverse[size:, size:] = cross, cross.T, later
            found[w] = np.einsum("rw,rw->r", rows[w] @ inverse, rows[w])
        return found

    def sample(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Centred normal draws, (blocks, size, count), whose covariance is the inverse."""
        noise = generator.standard_normal((self.blocks, self.size, count), dtype=np.float32)
        return self._coloured(self._padded(noise[::-1].reshape(-1, count))).reshape(noise.shape)

    def _padded(self, columns: np.ndarray) -> np.ndarray:
        """A copy, with room for the last block's band."""
        return np.concatenate([columns, np.zeros((self.width - self.size, columns.shape[1]))])

    def _coloured(self, padded: np.ndarray) -> np.ndarray:
        """Back substitution in place, which takes white noise to draws."""
        for w in reversed(range(self.blocks)):
            rows = padded[w * self.size : w * self.size + self.width]
            rows[: self.size] = self._recurrence[w] @ rows
        return padded[: self.blocks * self.size]

    @cached_property
    def _recurrence(self) -> np.ndarray:
        """Panels. Block w of a draw is panel w times its own noise and the later blocks within the band."""
        band = self._factor.T.reshape(self.blocks, self.size, self.width)
        panels = np.zeros(band.shape)
        for row in range(self.size):
            panels[:, row, row:] = band[:, row, : self.width - row]
        for panel in panels:
            panel[:, : self.size] = root = lapack.dtrtri(panel[:, : self.size])[0]
            panel[:, self.size :] = -root @ panel[:, self.size :]
        return panels


class BorderedCholesky:
    """Of [[band, border], [border.T, corner]], by the Schur complement of the band. The border may be empty.

    The inverse is the band's own, padded with zeros, plus `update @ update.T`.
    """

    def __init__(self, band: BandedCholesky, border: np.ndarray, corner: np.ndarray) -> None:
        self.band, self._edge = band, len(border)
        self._root, self.update = corner, np.zeros((len(border), 0))
        if len(corner):
            solved = (band.solve_many if len(corner) > _MANY else band.solve)(border)
            self._root = cholesky(corner - border.T @ solved, check_finite=False)
            inverse_root = solve_triangular(self._root, np.eye(len(corner)), check_finite=False)
            self.update = np.vstack([-solved @ inverse_root, inverse_root])

    def solve(self, right: np.ndarray) -> np.ndarray:
        """`right` is a vector, or a column for each of several."""
        return self._updated(self.band.solve(right[: self._edge]), self.update.T @ right)

    def solve_many(self, columns: np.ndarray) -> np.ndarray:
        return self._updated(self.band.solve_many(columns[: self._edge]), self.update.T @ columns)

    def sample(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Centred normal draws, a column each, whose covariance is the inverse."""
        draws = self.band.sample(count, generator).reshape(-1, count)
        return self._updated(draws, generator.standard_normal((len(self._root), count)))

    def _updated(self, of_band: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        if not len(amounts):
            return of_band
        whole = self.update @ amounts
        whole[: self._edge] += of_band
        return whole
