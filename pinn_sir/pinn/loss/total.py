"""The loss: a list of named terms, which every optimiser shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pinn_sir.observation.likelihoods import NegativeBinomial, Normal
from pinn_sir.pinn.grid import PER_DAY, Stencil
from pinn_sir.pinn.loss.quantities import Quantities, Quantity
from pinn_sir.pinn.networks.unknowns import Unknowns


@dataclass(eq=False)
class Term:
    """Each row predicts a weighted sum of pointwise quantities, or its log, which the likelihood scores."""

    name: str
    parts: Mapping[Quantity, Stencil]
    likelihood: Normal | NegativeBinomial
    logarithmic: bool = False
    # Its place among all the rows of the loss.
    rows: slice = field(init=False)

    @property
    def normal(self) -> Normal:
        assert isinstance(self.likelihood, Normal)
        return self.likelihood


class Linearisation(NamedTuple):
    predictions: np.ndarray
    residuals: np.ndarray
    # Of the residuals in the predictions.
    slopes: np.ndarray
    # The entries of the residuals' Jacobian in the networks' outputs, at the loss's `rows` and `columns`.
    jacobian: np.ndarray


class Loss:
    """A function of `outputs`: (network, value or slope, collocation point), taken before the heads."""

    def __init__(self, unknowns: Unknowns, terms: Sequence[Term]) -> None:
        self.unknowns = unknowns
        self.terms = [term for term in terms if any(len(stencil.row) for stencil in term.parts.values())]
        self.quantities = list(dict.fromkeys(key for term in self.terms for key in term.parts))
        points = PER_DAY * unknowns.days + 1
        self.size = 0
        entries = []
        for term in self.terms:
            for key, (row, point, weight) in term.parts.items():
                entries.append((weight, self.size + row, self.quantities.index(key) * points + point))
            term.rows = slice(self.size, int(entries[-1][1].max()) + 1)
            self.size = term.rows.stop
        weight, row, column = map(np.concatenate, zip(*entries, strict=True))
        self._sums = csr_array((weight, (row, column)), shape=(self.size, len(self.quantities) * points))
        self._logarithmic = self.mask([term for term in self.terms if term.logarithmic])
        self._find_pattern(points)

    def mask(self, terms: Sequence[Term]) -> np.ndarray:
        chosen = np.zeros(self.size, bool)
        for term in terms:
            chosen[term.rows] = True
        return chosen

    def predict(self, outputs: Tensor) -> np.ndarray:
        with torch.inference_mode():
            return self._predictions(self._evaluate(outputs.flatten(0, 1).unbind()))[0]

    def costs(self, predictions: np.ndarray) -> dict[str, float]:
        return {term.name: float(term.likelihood.cost(predictions[term.rows]).sum()) for term in self.terms}

    def total(self, predictions: np.ndarray) -> float:
        total = sum(self.costs(predictions).values())
        return total if np.isfinite(total) else np.inf

    def linearise(self, outputs: Tensor) -> Linearisation:
        values, gradients = self._differentiate(outputs)
        predictions, log_slopes = self._predictions(values)
        residuals, slopes = self._residuals(predictions)
        pointwise = torch.cat([gradient for row in gradients for gradient in row if gradient is not None])
        jacobian = self._weights * (slopes * log_slopes)[self.rows] * pointwise.cpu().numpy()[self._sources]
        return Linearisation(predictions, residuals, slopes, jacobian)

    def backward(self, outputs: Tensor) -> float:
        """The total cost. Its gradient is added to whatever `outputs` was computed from."""
        values = torch.cat(self._evaluate(outputs.flatten(0, 1).unbind()))
        predictions, log_slopes = self._predictions([values])
        residuals, slopes = self._residuals(predictions)
        values.backward(
            torch.from_numpy(2 * (residuals * slopes * log_slopes) @ self._sums).to(values.device)
        )
        return self.total(predictions)

    def _evaluate(self, outputs: Sequence[Tensor]) -> list[Tensor]:
        quantities = Quantities(self.unknowns, outputs[::2], outputs[1::2])
        return [getattr(quantities, kind)(subject) for kind, subject in self.quantities]

    def _differentiate(self, outputs: Tensor) -> tuple[list[Tensor], list[tuple[Tensor | None, ...]]]:
        """The quantities are pointwise, so the gradient of each one's sum is its whole Jacobian."""
        leaves = [row.requires_grad_() for row in outputs.detach().flatten(0, 1).unbind()]
        with torch.enable_grad():
            values = self._evaluate(leaves)
            return values, [
                torch.autograd.grad(value.sum(), leaves, retain_graph=True, allow_unused=True)
                for value in values
            ]

    def _predictions(self, values: list[Tensor]) -> tuple[np.ndarray, np.ndarray]:
        """The predictions, and their slopes in the sums."""
        sums = self._sums @ torch.cat(values).detach().cpu().numpy()
        positive = np.where(self._logarithmic, np.maximum(sums, 1e-100), 1.0)
        return np.where(self._logarithmic, np.log(positive), sums), 1 / positive

    def _residuals(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, slopes = np.empty((2, self.size))
        for term in self.terms:
            residuals[term.rows], slopes[term.rows] = term.likelihood.linearise(predictions[term.rows])
        return residuals, slopes

    def _find_pattern(self, points: int) -> None:
        """Which outputs each row depends on. That never changes, so the solvers can prepare for it once."""
        _, gradients = self._differentiate(torch.zeros(len(self.unknowns.heads), 2, 1, dtype=torch.float64))
        depends = np.array([[gradient is not None for gradient in row] for row in gradients])
        order = np.cumsum(depends).reshape(depends.shape) - 1
        sums = self._sums.tocoo()
        quantity, point = np.divmod(sums.col, points)
        entry, output = np.nonzero(depends[quantity])
        self.rows, self.columns = sums.row[entry].astype(int), output * points + point[entry]
        self._weights, self._sources = (
            sums.data[entry],
            order[quantity[entry], output] * points + point[entry],
        )
