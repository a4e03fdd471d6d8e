"""The ODE loss: the networks must obey the model's equations, from a state in which everyone is somewhere."""

from collections.abc import Callable, Collection, Mapping
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pinn_sir.dynamics.roles import infection_flows, passing_compartments
from pinn_sir.observation.identifiability import residents
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import State, output
from pinn_sir.pinn.loss.term import ODE, Term, squares
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.unknowns import Unknowns
from pinn_sir.pinn.series import Series

# Deviations of the relative ODE residual, per day. Only its integral over each day moves RK4 for good.
POINTWISE = 0.01
DRIFT = 0.002
# The relative deviation of a first value that is known.
PINNED = 1e-3
# A compartment far larger than the infected ones cannot be resolved to their scale in float64.
_RESOLUTION = 1e-3
# Gauss-Legendre nodes a day, by which `tighten` finds the error of the grid's own integral.
_FINE_NODES = 8


def residual(name: str, state: State) -> Tensor:
    """A compartment's rate of change less its net inflow, relative to the size of the epidemic."""
    change = state.unknowns.heads[name].slope(state.outputs[name]) * state.slopes[name]
    inflow = state.net_flow(state.model.stoichiometry[:, state.model.compartments.index(name)])
    return (change - inflow) / _scale(name, state)


def flow_sums(series: Series, days: int, growth: float) -> grid.Stencil:
    """A day's events are the integral of the flow over that day."""
    return grid.of_daily_totals(series.observation.by_report(series.reports.periods, days, growth))


def ode_terms(inputs: FitInputs, unknowns: Unknowns, guess: Mapping[str, np.ndarray]) -> list[Term]:
    durations, days = grid.durations(unknowns.days), np.arange(unknowns.days)
    everywhere = grid.at_points(np.arange(len(durations)))
    daily = grid.over_days(days, days, np.ones(len(days)))
    terms = _initial_terms(unknowns, guess, _pinned_by_data(inputs))
    for name in unknowns.model.compartments:
        function = partial(residual, name)
        pointwise = squares(ODE, f"ode/{name}", {function: everywhere}, POINTWISE / np.sqrt(durations))
        drift = squares(ODE, f"drift/{name}", {function: daily}, DRIFT)
        if name in unknowns.model.infected:
            pointwise.chance, drift.chance = (partial(_chance, name, x) for x in (False, True))
        terms += [pointwise, drift]
    return terms


def _pinned_by_data(inputs: FitInputs) -> list[str]:
    """The compartments whose first value is an observation."""
    followed = inputs.observed if inputs.loss.preset.follows_levels else ()
    first = [inputs.model.stock(name) for name in followed if np.isfinite(inputs.cases.series(name)[0])]
    return [stock[0] for stock in first if stock and len(stock) == 1]


def _initial_terms(
    unknowns: Unknowns, guess: Mapping[str, np.ndarray], pinned_by_data: Collection[str]
) -> list[Term]:
    """Everyone is somewhere, the removed start where the data say, and the ill near the guess."""
    model = unknowns.model
    terms = [squares(ODE, "initial/total", {partial(_unaccounted, residents(model)): grid.FIRST_DAY}, PINNED)]
    for name in model.compartments[1:]:
        if name not in pinned_by_data:
            deviation = 1.0 if name in (*model.infected, *passing_compartments(model)) else PINNED
            parts, start = {partial(output, name): grid.FIRST_DAY}, unknowns.heads[name].inverse(guess[name])
            terms.append(squares(ODE, f"initial/{name}", parts, deviation, start[0]))
    return terms


def tighten(loss: Loss, factor: float, outputs_at: Callable[[np.ndarray], Tensor]) -> None:
    """Hold the networks more closely to the ODE.

    Spiky rates defeat the grid's daily integral, so each day's target becomes the error of that integral.
    """
    days = np.arange(loss.unknowns.days)[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(_FINE_NODES)
    times = (days + np.append(grid.NODES, (nodes + 1) / 2)).ravel()
    state = loss.state(outputs_at(times), times)
    for name in state.model.compartments:
        drift = loss[f"drift/{name}"].normal
        drift.deviation = drift.deviation / factor
        residuals = residual(name, state).cpu().numpy().reshape(len(days), -1)
        drift.target = residuals @ np.append(grid.WEIGHTS, -weights / 2)


def _chance(name: str, daily: bool, state: State, variances: np.ndarray) -> np.ndarray:
    """The variance of a residual, or of its daily integral, from that of each day's log infections."""
    entering = state.model.stoichiometry[:, state.model.compartments.index(name)] * infection_flows(
        state.model
    )
    share = (state.net_flow(entering) / _scale(name, state)).cpu().numpy()
    # Two terms hold the same residual, so each is given twice the variance.
    variance = 2 * share**2 * np.interp(state.times.cpu().numpy(), np.arange(len(variances)), variances)
    if daily:
        return variance[:-1].reshape(-1, grid.PER_DAY).mean(axis=1)
    return variance / grid.durations(state.unknowns.days)


def _scale(name: str, state: State) -> Tensor:
    if name in state.model.infected:
        # An error in the infected grows with them, so only the relative error matters.
        return state.headed[name] + state.unknowns.heads[name].offset
    head = state.unknowns.heads[name]
    size = torch.sigmoid(-state.outputs[name]) if head.kind == "sigmoid" else state.headed[name] + head.offset
    turnover = state.fraction_in(state.model.infected) * state.unknowns.shares[name]
    return turnover * size / (turnover + size) + _RESOLUTION * size


def _unaccounted(compartments: tuple[str, ...], state: State) -> Tensor:
    """How far the compartments miss the population, relative to those who are no longer susceptible."""
    first, *others = compartments
    if state.unknowns.heads[first].kind != "sigmoid":
        return state.fraction_in(compartments) - 1
    return state.fraction_in(others) / torch.sigmoid(-state.outputs[first]) - 1
