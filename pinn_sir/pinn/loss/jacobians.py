"""Sparse Jacobians of torch functions, from a few backward passes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor


class Jacobian(NamedTuple):
    """Entries that share a row and a column add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    # Dense, (row, parameter), in the parameters that hold on all days. Only that of the whole loss has it.
    border: np.ndarray = np.zeros((0, 0))


def pointwise_jacobian(value: Tensor, inputs: Sequence[Tensor]) -> Jacobian:
    """Where each value reads the inputs at its own place only, the gradient of their sum holds it all."""
    gradients = torch.autograd.grad(value.sum(), inputs, retain_graph=True, allow_unused=True)
    used = {index: gradient for index, gradient in enumerate(gradients) if gradient is not None}
    if not used:
        return Jacobian(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    places = np.arange(len(value))
    columns = np.add.outer(len(value) * np.array(list(used)), places).ravel()
    return Jacobian(columns % len(value), columns, torch.cat(list(used.values())).cpu().numpy())


def dense_jacobian(value: Tensor, parameters: Sequence[Tensor]) -> Tensor:
    """(value, parameter), by a pass for each parameter that is used, however many values there are."""
    weights = torch.zeros_like(value, requires_grad=True)
    gradients = torch.autograd.grad(value @ weights, parameters, create_graph=True, materialize_grads=True)
    # Each gradient is linear in the weights, and its slope in them is a column of the Jacobian.
    columns = [
        torch.autograd.grad(entry, weights, retain_graph=True, materialize_grads=True)[0]
        if entry.requires_grad
        else torch.zeros_like(value)
        for gradient in gradients
        for entry in gradient.ravel()
    ]
    return torch.stack(columns, dim=1)


def probed_jacobian(value: Tensor, inputs: Sequence[Tensor]) -> Jacobian:
    """Of any function. One that is local in time takes a number of passes that its length does not change.

    Rows a stride apart share two passes. If no two of them read the same input, the first pass gives each
    entry, and the second, weighted by the row numbers, its row. The stride doubles until that explains a
    random pass. Nothing is kept between calls, since a hinge or a maximum moves the entries.
    """

    def gradient(weights: np.ndarray) -> np.ndarray:
        # A sum, since passing the weights to autograd would import sympy, which takes a second.
        total = value @ torch.from_numpy(weights).to(value)
        parts = torch.autograd.grad(total, inputs, retain_graph=True, materialize_grads=True)
        return torch.cat(parts).cpu().numpy()

    numbers, stride = np.arange(len(value)), 1
    random = np.random.default_rng(0).uniform(1, 2, len(value))
    expected = gradient(random)
    while True:
        entries = []
        for first in range(min(stride, len(value))):
            chosen = (numbers % stride == first).astype(float)
            sums = gradient(chosen)
            columns = np.flatnonzero(sums)
            rows = np.full(len(columns), first)
            if chosen.sum() > 1:
                ratios = gradient(chosen * numbers)[columns] / sums[columns]
                rows = np.nan_to_num(ratios).round().clip(0, len(value) - 1).astype(int)
            entries.append((rows, columns, sums[columns]))
        found = Jacobian(*map(np.concatenate, zip(*entries, strict=True)))
        parts = found.values * random[found.rows]
        explained, size = (np.bincount(found.columns, x, len(expected)) for x in (parts, np.abs(parts)))
        # The tolerance is that of float32, which a researcher's own modules may use.
        if stride >= len(value) or not (np.abs(explained - expected) > 1e-5 * size).any():
            return found
        stride *= 2
