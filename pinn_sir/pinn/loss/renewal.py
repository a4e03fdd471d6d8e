"""The equation loss under a generation interval: the renewal equation, in logs, on each day."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from pinn_sir.data.cases import Increments
from pinn_sir.dynamics.equations.renewal import infectivity_weights
from pinn_sir.dynamics.generation import Generation
from pinn_sir.observation.chain import delay_link
from pinn_sir.observation.likelihoods.normal import Normal
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.ode import PINNED
from pinn_sir.pinn.loss.state import State, output
from pinn_sir.pinn.loss.term import ODE, Function, Term, squares
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.unknowns import Unknowns
from pinn_sir.pinn.series import Series

# The deviation of a day's relative error. It is passed on to each later generation.
_DEVIATION = 0.003


def flow_sums(series: Series, days: int, growth: float) -> grid.Stencil:
    """A day's events are the flow on that day."""
    start, end, counts = series.reports.periods
    return grid.of_days(
        series.observation.by_report(Increments(start + 1, end + 1, counts), days + 1, growth)
    )


def renewal_terms(inputs: FitInputs, unknowns: Unknowns, guess: Mapping[str, np.ndarray]) -> list[Term]:
    generation, growth, later = inputs.model.generation, inputs.growth, np.arange(1, inputs.days + 1)
    assert generation
    imports = np.interp(grid.times(inputs.days), np.arange(inputs.days + 1), inputs.imports)
    matrix, carried = infectivity_weights(generation, inputs.days, growth)
    sources, infected = partial(_sources, torch.from_numpy(imports)), partial(_size, "I")
    infectivity = {sources: grid.of_days(matrix[1:]), infected: grid.of_days(csr_array(carried[1:, None]))}
    terms = [
        _equation("I", infectivity, later, _DEVIATION),
        squares(ODE, "initial/I", {partial(output, "I"): grid.FIRST_DAY}, 3.0, np.log(guess["I"][0])),
    ]
    terms[0].chance = lambda _, variances: variances[1:]
    if generation.mean_sd:
        terms[0].shared_errors = partial(_doubt_in_the_mean, generation, sources, growth)
    if "S" not in inputs.fixed:
        immune = {_still_immune: grid.at_days(later - 1), _infections: grid.at_days(later)}
        first = {partial(_log_size, "S"): grid.FIRST_DAY}
        terms += [
            _equation("S", immune, later, PINNED),
            squares(ODE, "initial/S", first, PINNED, np.log1p(-guess["S"][0])),
        ]
    return terms


def tighten(loss: Loss, factor: float, _: object) -> None:
    """Hold the networks more closely to the equations."""
    for term in loss.terms:
        if term.name.startswith("renewal/"):
            term.normal.deviation = term.normal.deviation / factor


def _equation(name: str, sums: Mapping[Function, grid.Stencil], days: np.ndarray, deviation: float) -> Term:
    """On each of the days, a compartment's size is the sum."""
    size = grid.combine(grid.PER_DAY * days, [0], [-1])
    likelihood = Normal(np.full(len(days), deviation), np.zeros(len(days)))
    return Term(ODE, f"renewal/{name}", {partial(_log_size, name): size}, likelihood, sums)


def _size(name: str, state: State) -> Tensor:
    """I, or for S everyone else: a share near 1 would hide its changes."""
    return torch.sigmoid(-state.outputs[name]) if name == "S" else state.headed[name]


def _log_size(name: str, state: State) -> Tensor:
    return _size(name, state).log()


def _still_immune(state: State) -> Tensor:
    return _size("S", state) * (1 - state.rates.get("omega", 0))


def _infections(state: State) -> Tensor:
    return state.flows[0]


def _sources(imports: Tensor, state: State) -> Tensor:
    return _infections(state) + imports.to(state.times)


def _doubt_in_the_mean(
    generation: Generation, sources: partial[Tensor], growth: float, state: State
) -> np.ndarray:
    """How far each day's log I moves when the mean interval does by one deviation."""
    daily = sources(state)[:: grid.PER_DAY].cpu().numpy()
    longer, shorter = (
        np.log(delay_link(np.array(generation.stretched(change).pmf), len(daily), growth) @ daily)
        for change in (generation.mean_sd, -generation.mean_sd)
    )
    return (longer - shorter)[None, 1:] / 2
