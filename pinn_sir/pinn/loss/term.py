"""One term of the loss. The built-in terms and a researcher's own are all of this kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pinn_sir.observation.likelihoods.base import Likelihood
from pinn_sir.observation.likelihoods.normal import Normal
from pinn_sir.pinn.grid import Stencil
from pinn_sir.pinn.loss.state import State

# From a State to a tensor, or else the name of a parameter, whose entries then stand for the points.
# Mapping's keys are invariant, so the type says no more.
Function = Any
OBSERVATION, ODE, SMOOTHNESS = BUILT_IN = ("observation", "ode", "smoothness")
NOT_A_NUMBER = (
    "has a value or a gradient that is NaN or infinite. "
    "Keep its logs, roots and divisors away from zero, for example with clamp(min=1e-9)."
)


class Learner(Protocol):
    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        """Learn a term's deviations from its rows, and from how far the fit follows each of them."""


@dataclass(eq=False)
class Term:
    """Each row is a weighted sum of functions of the curves, plus the log of another."""

    # The name that it is weighted and added up under: one of BUILT_IN, or a researcher's own.
    group: str
    name: str
    parts: Mapping[Function, Stencil]
    likelihood: Likelihood
    log_parts: Mapping[Function, Stencil] = field(default_factory=dict)
    learner: Learner | None = None
    # (direction, row): errors of one deviation that rows have in common. The bands allow for them.
    shared_errors: Callable[[State], np.ndarray] | None = None
    # From the variance that chance gives each day's log infections, to what it adds to that of each row.
    chance: Callable[[State, np.ndarray], np.ndarray] | None = None
    # What the bands add to each row's variance, for wiggles that the fit does well to ignore.
    band_variance: float = 0.0
    # Whether its functions read the curves one time at a time. That makes their Jacobian diagonal.
    pointwise: bool = True
    # The group whose total it joins in the results, if not its own.
    shown_under: str | None = None
    # Its place among all the rows of the loss.
    rows: slice = field(default_factory=lambda: slice(0))

    @property
    def normal(self) -> Normal:
        assert isinstance(self.likelihood, Normal)
        return self.likelihood


def squares(
    group: str, name: str, parts: Mapping[Function, Stencil], deviation: float | np.ndarray, mean: float = 0
) -> Term:
    """The term whose rows should be `mean`, give or take `deviation`."""
    rows = max(stencil.row.max(initial=-1) for stencil in parts.values()) + 1
    return Term(group, name, parts, Normal(np.full(rows, deviation, float), np.full(rows, mean, float)))
