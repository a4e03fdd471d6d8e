"""From each group's own transmission rate to its rate per contact, and to the groups' reproduction number.

A group of a stratified model follows the plain model exactly, at the rate β_a Σ_b C_ab h_b / h_a, where h
is the risk of infection within a group at β = 1. So the groups can be fitted one at a time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pinn_sir.dynamics.equations.mixing import unit_risk
from pinn_sir.dynamics.model import Model


def own_risk(model: Model, values: Mapping[str, Any], population: Any) -> Any:
    """h, from a group's people and rates."""
    state = [values[name] / population for name in model.compartments]
    return unit_risk(model, state, model.scaled({**values, model.rate_names[0]: 1.0}, population))


def exposures(contacts: np.ndarray, risks: Sequence[Any] | np.ndarray) -> list[Any]:
    """Each group's own transmission rate over its rate per contact. Arrays and tensors both serve."""
    return [
        sum(float(count) * risk for count, risk in zip(row, risks, strict=True)) / own
        for row, own in zip(contacts, risks, strict=True)
    ]


def leading_eigenvalue(rows: np.ndarray, contacts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The spectral radius of rows[a] * contacts[a, b] * columns[b], for factors of shape (group, draw, day).

    It is exact in the first draw, which is the fit, and of first order in the logs about that in the others.
    """
    factors = np.nan_to_num(rows * columns).clip(1e-100, 1e100)
    matrices = factors[:, 0].T[:, :, None] * contacts
    (values, right), (_, left) = (_leading(each) for each in (matrices, matrices.swapaxes(1, 2)))
    elasticities = (left * right + 1e-300) / (left * right + 1e-300).sum(axis=1, keepdims=True)
    return values * np.exp(np.einsum("tg,gdt->dt", elasticities, np.log(factors / factors[:, :1])))


def _leading(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eig(matrices)
    days, largest = np.arange(len(values)), values.real.argmax(axis=1)
    return values.real[days, largest], np.abs(vectors[days, :, largest])
