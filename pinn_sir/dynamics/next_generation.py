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
# A rate per day that is added to V, so that it can be inverted where nobody is removed.
_SLOWEST_EXIT = 1e-40
# A larger reproduction number comes only from that added rate, and is reported as infinite.
_ENDLESS = 1e25
# A population fraction of infected that is small enough for the flows to be linear in it.
_FEW = 1e-9
# An empty compartment counts as this population fraction, so that its flows per person are defined.
_FEWEST = 1e-18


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


def slopes_per_person(model: Model, people: Sequence[Any], rates: Sequence[Any]) -> np.ndarray:
    """Each flow for each infected person in the state `people`, as (..., flows, infected compartments).

    The flow that the infected cause is shared among them as the first few of them would share it. So a
    flow that saturates counts at its present size, and not by its slope there or at zero.
    """
    infected = np.isin(model.compartments, model.infected)

    def with_infected(factor: float) -> list[Any]:
        pairs = zip(people, infected, strict=True)
        return [factor * np.maximum(x, _FEWEST) if ill else np.asarray(x, float) for x, ill in pairs]

    present = with_infected(1.0)
    slopes = np.nan_to_num(flow_slopes(model, with_infected(_FEW), rates, model.infected, TRACE**2))
    amounts = [present[model.compartments.index(name)] for name in model.infected]
    flows = zip(model.flow_values(present, rates), model.flow_values(with_infected(0.0), rates), strict=True)
    for row, (flow, without) in enumerate(flows):
        linear = sum(slopes[..., row, column] * x for column, x in enumerate(amounts))
        ratio = np.divide(flow - np.nan_to_num(without), linear)
        slopes[..., row, :] *= np.where(np.isfinite(ratio), ratio, 1.0)[..., None]
    return slopes


def infected_equations(
    model: Model, rates: Mapping[str, Any], population: Any, people: Sequence[Any] | None = None
) -> np.ndarray:
    """F - V on the last two axes: among `people`, or for a few infections among the wholly susceptible."""
    scaled = model.scaled(rates, population)
    if people is not None:
        with np.errstate(all="ignore"):
            return _effects(model) @ slopes_per_person(model, people, scaled)
    places, columns = [model.compartments.index(name) for name in model.infected], []
    # Infections from outside go on without any infected, and are no part of their growth.
    with np.errstate(all="ignore"):
        without = model.derivative(list(model.susceptible_state), scaled)
    for seeded in places:
        state = (model.susceptible_state + _FEW * (np.arange(len(model.compartments)) == seeded)).tolist()
        change = model.derivative(state, scaled)
        slopes = ((change[place] - np.nan_to_num(without[place])) / _FEW for place in places)
        columns.append(np.stack(np.broadcast_arrays(*slopes), axis=-1))
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def next_generation_number(
    model: Model, rates: Mapping[str, Any], state: Iterable[Any], step: float = TRACE
) -> Any:
    """The infections that one causes among people in the uninfected `state`. Arrays are broadcast."""
    # A pace in people a day has no effect on one infection in a large population.
    with np.errstate(all="ignore"):
        slopes = flow_slopes(model, state, model.scaled(rates, np.inf), model.infected, step)
    return _spectral_radius(model, np.nan_to_num(slopes))


def current_number(model: Model, rates: Mapping[str, Any], people: Sequence[Any]) -> Any:
    """The same in a state with infected people, from the flows as they are there."""
    with np.errstate(all="ignore"):
        number = _spectral_radius(model, slopes_per_person(model, people, model.scaled(rates, np.inf)))
    return np.where(np.isnan(sum(people) + sum(rates[x] for x in model.rate_names)), np.nan, number)[()]


def _effects(model: Model) -> np.ndarray:
    """What each flow (column) does to each infected compartment (row)."""
    return model.stoichiometry[:, [model.compartments.index(name) for name in model.infected]].T


def _spectral_radius(model: Model, slopes: np.ndarray) -> Any:
    effects = _effects(model)
    new = np.array([flow.source not in (None, *model.infected) for flow in model.flows])
    # Infections begin in few of the compartments, and only those rows and columns of F V⁻¹ matter.
    entries = np.flatnonzero((effects * new).any(axis=1))
    identity = np.eye(len(effects))
    leaving = _SLOWEST_EXIT * identity - (effects * ~new) @ slopes
    try:
        days = 1 / leaving if len(effects) == 1 else np.linalg.solve(leaving, identity[:, entries])
    except np.linalg.LinAlgError:
        days = np.linalg.solve(leaving + 1e-12 * identity, identity[:, entries])
    matrix = (effects * new)[entries] @ slopes @ days[..., : len(entries)]
    number = matrix[..., 0, 0] if len(entries) == 1 else np.abs(np.linalg.eigvals(matrix)).max(-1, initial=0)
    return np.where(number > _ENDLESS, np.inf, number)[()]
