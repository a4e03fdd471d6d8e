"""The terms that both losses share: the ODE and the initial state."""

from collections.abc import Collection, Mapping

import numpy as np

from pinn_sir.observation.likelihoods import Normal
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.quantities import Quantity
from pinn_sir.pinn.loss.total import Term
from pinn_sir.pinn.networks.unknowns import Unknowns

# Deviations of the relative ODE residual, per day. Only its integral over each day moves RK4 for good.
POINTWISE, DRIFT = 0.01, 0.002
PINNED = 1e-3
_FIRST_DAY = np.zeros(1, int)


def prior(
    name: str, parts: Mapping[Quantity, grid.Stencil], deviation: float | np.ndarray, mean: float = 0
) -> Term:
    rows = max(stencil.row.max(initial=-1) for stencil in parts.values()) + 1
    return Term(name, parts, Normal(np.full(rows, deviation, float), np.full(rows, mean, float)))


def ode_terms(unknowns: Unknowns) -> list[Term]:
    durations, days = grid.durations(unknowns.days), np.arange(unknowns.days)
    everywhere = grid.at_points(np.arange(len(durations)))
    daily = grid.over_days(days, days, np.ones(len(days)))
    terms = []
    for name in unknowns.model.compartments:
        terms.append(prior(f"ode/{name}", {("ode", name): everywhere}, POINTWISE / np.sqrt(durations)))
        terms.append(prior(f"drift/{name}", {("ode", name): daily}, DRIFT))
    return terms


def initial_terms(
    unknowns: Unknowns, start: Mapping[str, np.ndarray], pinned_by_data: Collection[str]
) -> list[Term]:
    """Everyone is somewhere, the removed start where the data say, and the infected near the guess."""
    susceptible, *others = unknowns.model.compartments
    first = grid.at_days(_FIRST_DAY)
    terms = [prior(f"initial/{susceptible}", {("departed", None): first}, PINNED)]
    for name in others:
        if name not in pinned_by_data:
            deviation = 1.0 if name in unknowns.model.infected else PINNED
            terms.append(prior(f"initial/{name}", {("output", name): first}, deviation, start[name][0]))
    return terms
