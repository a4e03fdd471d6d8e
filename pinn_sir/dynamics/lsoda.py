"""Solve any model under constant rates, in people, with exact sensitivities for fitting."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning, odeint

from pinn_sir.dynamics.compiled import right_hand_side
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, Model

# The absolute tolerance of the sensitivities. It is huge so that only the states choose the steps, which is
# safe because both move on the same time scales.
_UNCONTROLLED = 1e12
# The solver gives up after this many steps between two of the times asked for.
_MOST_STEPS = 20_000


@dataclass(frozen=True)
class Solution:
    """`values` is (times, compartments + flows): the people in each, then those moved by each so far.

    `slopes` is (times, names in `by`, compartments + flows). Both are NaN throughout if the solver failed.
    """

    model: Model
    values: np.ndarray
    slopes: np.ndarray

    @property
    def states(self) -> np.ndarray:
        """(times, compartments)"""
        return self.values[:, : len(self.model.compartments)]

    @property
    def moved(self) -> np.ndarray:
        """(times, flows)"""
        return self.values[:, len(self.model.compartments) :]


def integrate(
    model: Model,
    rates: Mapping[str, float],
    initial: ArrayLike,
    times: ArrayLike,
    population: float,
    *,
    by: Sequence[str] = (),
    tolerance: float = 1e-9,
    resolution: float | None = None,
) -> Solution:
    """The solution at the rising `times`, from the people in each compartment at `times[0]`.

    `by` names what to differentiate by: rates, and compartments, whose initial people are then taken from
    the first compartment. `tolerance` is the relative error of a step, and `resolution` the absolute error in
    people, by default the same number.
    """
    count = len(model.compartments)
    start = np.zeros((1 + len(by), count + len(model.flows)))
    start[0, :count] = np.asarray(initial, float) / population
    units = np.full((len(start), 1), float(population))
    for row, name in enumerate(by, start=1):
        if name in model.compartments:
            start[row, model.compartments.index(name)] += 1
            start[row, 0] -= 1
        if name in model.compartments or model.domains[name] == PEOPLE_PER_DAY:
            units[row] = 1
    absolute = np.full(start.shape, _UNCONTROLLED)
    absolute[0] = (resolution or tolerance) / population
    grid = np.asarray(times, float)
    # The solver supplies the time itself.
    constants = model.scaled({TIME: 0.0, **rates}, population)[: len(model.rates)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            path = odeint(
                right_hand_side(model, tuple(by)),
                start.ravel(),
                grid,
                args=tuple(map(float, constants)),
                rtol=tolerance,
                atol=absolute.ravel(),
                mxstep=_MOST_STEPS,
                # A longer step could pass over a brief campaign.
                hmax=1.0 if model.timed else 0.0,
            )
        except (ODEintWarning, ArithmeticError):
            path = np.full((len(grid), start.size), np.nan)
    people = path.reshape(len(grid), *start.shape) * units
    return Solution(model, people[:, 0], people[:, 1:])
