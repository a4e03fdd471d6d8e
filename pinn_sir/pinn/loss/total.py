"""The loss: a weighted sum of terms, which every optimiser shares."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pinn_sir.errors import InputError
from pinn_sir.observation.periods import days_within
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.jacobians import Jacobian, dense_jacobian, pointwise_jacobian, probed_jacobian
from pinn_sir.pinn.loss.state import State
from pinn_sir.pinn.loss.term import BUILT_IN, NOT_A_NUMBER, Function, Term
from pinn_sir.pinn.networks.unknowns import Unknowns
from pinn_sir.pinn.prior.learned import LearnedPrior


class Linearisation(NamedTuple):
    predictions: np.ndarray
    residuals: np.ndarray
    # Of the residuals in the predictions.
    slopes: np.ndarray
    # Of the residuals in the networks' outputs.
    jacobian: Jacobian


class Loss:
    """A function of `outputs`: (network, value or slope, collocation point), taken before the heads.

    It also reads `parameters`, the numbers that hold on all days, as they stand.
    It is twice a negative log posterior, so a residual of one standard deviation adds 1.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        terms: Sequence[Term],
        weights: Mapping[str, float],
        prior: LearnedPrior | None = None,
    ) -> None:
        self.prior = prior
        self.unknowns, self.times = unknowns, grid.times(unknowns.days)
        self.parameters = unknowns.parameters
        self.terms = [term for term in terms if len(term.likelihood)]
        self.weights = dict.fromkeys([*BUILT_IN, *(term.group for term in self.terms)], 1.0) | dict(weights)
        # Each function once, beside the first term that uses it. Their values are laid end to end.
        self._functions: dict[Function, Term] = {}
        # The parameters come before them.
        starts: dict[Function, int] = {name: place.start for name, place in self.parameters.places().items()}
        self.size, length, entries = (
            sum(len(term.likelihood) for term in self.terms),
            self.parameters.size,
            [],
        )
        for term, end in zip(
            self.terms, accumulate(len(term.likelihood) for term in self.terms), strict=True
        ):
            term.rows = slice(end - len(term.likelihood), end)
            # The sums to be logged come below the plain ones.
            for first, parts in (
                (term.rows.start, term.parts),
                (self.size + term.rows.start, term.log_parts),
            ):
                for function, (row, point, weight) in parts.items():
                    if function not in starts:
                        self._functions[function], starts[function] = term, length
                        length += len(self.times) if term.pointwise else point.max() + 1
                    entries.append((weight, first + row, starts[function] + point))
        weight, row, column = map(np.concatenate, zip(*entries, strict=True))
        self._sums = csr_array((weight, (row, column)), shape=(2 * self.size, length))
        self._starts = [starts[function] for function in self._functions]
        self._logged = self.mask([term for term in self.terms if term.log_parts])
        self._pattern: tuple[Jacobian, np.ndarray, np.ndarray] | None = None

    def __getitem__(self, name: str) -> Term:
        return next(term for term in self.terms if term.name == name)

    def mask(self, terms: Sequence[Term]) -> np.ndarray:
        chosen = np.zeros(self.size, bool)
        for term in terms:
            chosen[term.rows] = True
        return chosen

    def state(
        self,
        outputs: Tensor | Sequence[Tensor],
        times: np.ndarray | None = None,
        copies: Tensor | None = None,
    ) -> State:
        """From the stacked outputs, or from each network's values and slopes in turn."""
        rows = outputs.flatten(0, 1).unbind() if isinstance(outputs, Tensor) else outputs
        at = torch.from_numpy(self.times if times is None else times).to(rows[0].device)
        return State(self.unknowns, at, rows[::2], rows[1::2], copies)

    def predict(self, outputs: Tensor, checked: bool = False) -> np.ndarray:
        with torch.inference_mode():
            copies, values = self._evaluate(outputs)
            if checked:
                self._require_numbers(outputs, values)
            return self._predictions(torch.cat([copies[0], *values]))[0]

    def costs(self, predictions: np.ndarray) -> dict[str, float]:
        """Each term's weighted share of the loss."""
        return {
            term.name: self.weights[term.group] * float(term.likelihood.cost(predictions[term.rows]).sum())
            for term in self.terms
        }

    def by_group(self, predictions: np.ndarray) -> dict[str, float]:
        sums = dict.fromkeys(self.weights, 0.0)
        for term, cost in zip(self.terms, self.costs(predictions).values(), strict=True):
            sums[term.shown_under or term.group] += cost
        return sums

    def total(self, predictions: np.ndarray) -> float:
        total = sum(self.costs(predictions).values())
        return total if np.isfinite(total) else np.inf

    def linearise(self, outputs: Tensor) -> Linearisation:
        inputs = [row.requires_grad_() for row in outputs.detach().flatten(0, 1).unbind()]
        with torch.enable_grad():
            copies, values = self._evaluate(inputs)
            in_parameters = self._in_parameters(copies, values)
            parts = [
                (pointwise_jacobian if term.pointwise else probed_jacobian)(value, inputs)
                for term, value in zip(self._functions.values(), values, strict=True)
            ]
        if not all(term.pointwise for term in self.terms):
            self._require_numbers(outputs, values)
            self._require_numbers(outputs, [torch.from_numpy(part.values) for part in parts])
            self._pattern = None
        predictions, log_slopes = self._predictions(torch.cat([copies[0], *values]))
        residuals, slopes = self.residuals(predictions)
        if self._pattern is None:
            self._pattern = self._chained(parts)
        (rows, columns, weights, _), sums, sources = self._pattern
        entries = (
            weights * (slopes * log_slopes).ravel()[sums] * np.concatenate([x.values for x in parts])[sources]
        )
        border = (self._sums @ in_parameters).reshape(2, self.size, -1) * (slopes * log_slopes)[..., None]
        return Linearisation(
            predictions, residuals, slopes, Jacobian(rows, columns, entries, border.sum(axis=0))
        )

    def backward(self, outputs: Tensor) -> float:
        """The total cost. Its gradient is added to the parameters and to whatever made `outputs`."""
        copies, values = self._evaluate(outputs)
        joined = torch.cat([copies[0], *values])
        predictions, log_slopes = self._predictions(joined)
        if np.isnan(predictions).any():
            self._require_numbers(outputs, values)
        residuals, slopes = self.residuals(predictions)
        pull = 2 * (residuals * slopes * log_slopes).ravel() @ self._sums
        joined.backward(torch.from_numpy(pull).to(outputs.device))
        return self.total(predictions)

    def state_dict(self) -> dict[str, Any]:
        """What training changes: the likelihoods' arrays, any learner's memory, and the parameters."""
        state = {
            term.name: {
                key: np.array(x)
                for key, x in vars(term.likelihood).items()
                if isinstance(x, np.ndarray | float)
            }
            for term in self.terms
        }
        state["prior"] = self.prior.state_dict() if self.prior else {}
        state["parameters"] = {"all": self.parameters.read().copy()}
        memories = {term.name: getattr(term.learner, "memory", None) for term in self.terms}
        return state | {"memories": {name: np.array(x) for name, x in memories.items() if x is not None}}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for term in self.terms:
            vars(term.likelihood).update({key: x[()] for key, x in state[term.name].items()})
        if self.prior:
            self.prior.load_state_dict(state["prior"])
        self.parameters.write(state["parameters"]["all"])
        for name, memory in state["memories"].items():
            vars(self[name].learner)["memory"] = memory

    def _evaluate(self, outputs: Tensor | Sequence[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """The parameters at each time, and each function's values."""
        copies = self.parameters.vector(outputs[0]).expand(len(self.times), -1)
        state = self.state(outputs, copies=copies)
        return copies, [function(state) for function in self._functions]

    def _in_parameters(self, copies: Tensor, values: Sequence[Tensor]) -> np.ndarray:
        """The dense Jacobian of the parameters and the values, end to end, in the parameters."""
        jacobian = np.eye(self._sums.shape[1], self.parameters.size)
        if not self.parameters:
            return jacobian
        for term, start, value in zip(self._functions.values(), self._starts, values, strict=True):
            if term.pointwise:
                (part,) = torch.autograd.grad(value.sum(), copies, retain_graph=True, materialize_grads=True)
            else:
                part = dense_jacobian(value, list(self.parameters.values()))
            jacobian[start : start + len(value)] = part.cpu().numpy()
        return jacobian

    def _predictions(self, values: Tensor) -> tuple[np.ndarray, np.ndarray]:
        """The predictions, and their slopes in the sums."""
        plain, logged = (self._sums @ values.detach().cpu().numpy()).reshape(2, -1)
        positive = np.where(self._logged, np.maximum(logged, 1e-100), 1.0)
        return plain + np.log(positive), np.stack([np.ones(self.size), 1 / positive])

    def residuals(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And their slopes in the predictions."""
        both = np.empty((2, self.size))
        for term in self.terms:
            both[:, term.rows] = term.likelihood.linearise(predictions[term.rows])
            both[:, term.rows] *= self.weights[term.group] ** 0.5
        return both[0], both[1]

    def _chained(self, parts: Sequence[Jacobian]) -> tuple[Jacobian, np.ndarray, np.ndarray]:
        """The chain rule: each entry's place and weight, its sum, and its source in `parts`."""
        places = np.concatenate([part.rows + start for part, start in zip(parts, self._starts, strict=True)])
        order, sums = np.argsort(places, kind="stable"), self._sums.tocoo()
        entry, source = days_within(*(np.searchsorted(places[order], sums.col + more) for more in (0, 1)))
        columns = np.concatenate([part.columns for part in parts])[order[source]]
        rows = sums.row[entry].astype(int)
        return Jacobian(rows % self.size, columns, sums.data[entry]), rows, order[source]

    def _require_numbers(self, outputs: Tensor, values: Sequence[Tensor]) -> None:
        """Only a researcher's term is refused: the optimisers back off where the built-in ones overflow."""
        failed = [
            term for term, x in zip(self._functions.values(), values, strict=True) if not x.isfinite().all()
        ]
        if failed and not any(term.pointwise for term in failed) and outputs.isfinite().all():
            raise InputError(f'The loss term "{failed[0].group}" {NOT_A_NUMBER}')
