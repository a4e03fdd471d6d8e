"""Reproduction numbers from the declared flows, by the next-generation matrix.

The method is that of van den Driessche and Watmough (2002). Near a state without infection the infected
change by (F - V) x, where F holds new infections and V every other move. R is the spectral radius of F V⁻¹.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# A `Model` imports this file to derive its reproduction number, so this file cannot import it.
Model = Any

# An imaginary step gives a derivative that is exact to rounding, however small the step.
TRACE = 1e-30
# Keeps V invertible where nobody is removed. The number is then far beyond `_ENDLESS`.
_SLOWEST_EXIT, _ENDLESS = 1e-40, 1e25


def flow_slopes(
    model: Model, state: Iterable[Any], rates: Sequence[Any], names: Sequence[str], step: float = TRACE
) -> np.ndarray:
    """The derivatives of the flows by compartments or rates, as (..., flows, names). `rates` are `scaled`."""
    values, count = [*state, *rates], len(model.compartments)
    slopes = np.empty((*np.broadcast_shapes(*map(np.shape, values)), len(model.flows), len(names)))
    for column, name in enumerate(names):
        nudged, place = values.copy(), (*model.compartments, *model.rate_names).index(name)
        nudged[place] = np.asarray(nudged[place], float) + step * 1j
        for row, flow in enumerate(model.flow_values(nudged[:count], nudged[count:])):
            slopes[..., row, column] = np.imag(flow) / step
    return slopes


def next_generation_number(
    model: Model, rates: Mapping[str, Any], state: Iterable[Any], step: float = TRACE
) -> Any:
    """The infections that one causes among people in the uninfected `state`. Arrays are broadcast."""
    effects = model.stoichiometry[:, [model.compartments.index(name) for name in model.infected]].T
    new = np.array([flow.source not in (None, *model.infected) for flow in model.flows])
    # A pace in people a day has no effect on one infection in a large population.
    with np.errstate(all="ignore"):
        slopes = flow_slopes(model, state, model.scaled(rates, np.inf), model.infected, step)
    slopes = np.nan_to_num(slopes)
    # Infections begin in few of the compartments, and only those rows and columns of F V⁻¹ matter.
    entries = np.flatnonzero((effects * new).any(axis=1))
    identity = np.eye(len(effects))
    leaving = _SLOWEST_EXIT * identity - (effects * ~new) @ slopes
    try:
        days = np.linalg.solve(leaving, identity[:, entries])
    except np.linalg.LinAlgError:
        days = np.linalg.solve(leaving + 1e-12 * identity, identity[:, entries])
    matrix = (effects * new)[entries] @ slopes @ days
    number = matrix[..., 0, 0] if len(entries) == 1 else np.abs(np.linalg.eigvals(matrix)).max(-1, initial=0)
    return np.where(number > _ENDLESS, np.inf, number)[()]
