"""The priors of constants and laws, where their training starts, and the first day that the user gave."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from pinn_sir.dynamics.roles import immune_compartment
from pinn_sir.observation.likelihoods.normal import Normal
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import State, stock
from pinn_sir.pinn.loss.term import ODE, SMOOTHNESS, Term, squares
from pinn_sir.pinn.networks.laws import BASE, WEIGHTS
from pinn_sir.pinn.networks.unknowns import Unknowns

# Prior deviations in logs, wide enough to leave the answer to the data: of a constant about its first
# guess, of the change in a rate over an input's whole range, and of a first value that is learned.
_CONSTANT = 5.0
SLOPE = 2.0
_LEARNED_START = 3.0
# That of the weight of a tanh unit, until the evidence has set it. It counts as one observation.
BEND = 0.1
# The relative deviation of a first value that is given.
_GIVEN = 1e-4
# The deviation that holds a weight at the value that all regions share.
_SHARED = 1e-6
# The relative error of the first guess of a day's flow, beside that of counting.
_GUESS_ERROR = 0.1


def start_laws(unknowns: Unknowns, guess: Mapping[str, np.ndarray], start: np.ndarray) -> None:
    """Set the laws without a remainder so that their flows are near those of the first guess."""
    parameters, model, places = unknowns.parameters, unknowns.model, unknowns.parameters.places()
    first, deviations = parameters.read(), np.zeros(parameters.size)
    for name in unknowns.constants:
        deviations[places[name + BASE]] = _CONSTANT
        deviations[places.get(name + WEIGHTS, slice(0))] = _deviations(unknowns, name)
    if not (free := np.flatnonzero(deviations)).size:
        return
    from scipy.optimize import least_squares  # Slow to import, and no plain fit needs it.

    days, outputs = torch.arange(unknowns.days + 1.0).double(), torch.tensor(start[:, :: grid.PER_DAY])
    guessed = {**unknowns.fixed, "t": days.numpy(), **guess}
    people = [guessed[name] for name in model.compartments]

    def in_people(flows: list) -> np.ndarray:
        return unknowns.population * np.array(np.broadcast_arrays(*flows)).clip(0) + 1

    wanted = in_people(model.flow_values(people, model.scaled(guessed, unknowns.population)))

    def misfit(changes: np.ndarray) -> np.ndarray:
        parameters.write(first + np.bincount(free, changes, len(first)))
        errors = np.log(in_people(State(unknowns, days, outputs.unbind()).flows) / wanted)
        return np.append(errors / np.sqrt(_GUESS_ERROR**2 + 1 / wanted), changes / deviations[free])

    misfit(least_squares(misfit, np.zeros(len(free)), ftol=1e-4, max_nfev=50).x)


def law_terms(inputs: FitInputs, unknowns: Unknowns) -> list[Term]:
    first = grid.at_points(np.zeros(1, int))
    terms = [
        squares(
            SMOOTHNESS,
            f"prior/{name}",
            {name + BASE: first},
            _CONSTANT,
            unknowns.parameters[name + BASE].item(),
        )
        for name in unknowns.constants
    ]
    for name, effect in unknowns.effects.items():
        weights = {name + WEIGHTS: grid.at_points(np.arange(len(effect.weights)))}
        term = squares(SMOOTHNESS, f"effect/{name}", weights, _deviations(unknowns, name))
        if name in inputs.shared_effects:
            mean, errors = inputs.shared_effects[name]
            term.likelihood = Normal(np.full(len(mean), _SHARED), mean)
            term.shared_errors = partial(lambda errors, _: errors, errors)
        elif len(effect.hidden_bias):
            term.learner = _BendSize(term.normal, len(effect.dependence.reads))
        terms.append(term)
    return terms


def with_first_day(
    terms: list[Term], inputs: FitInputs, unknowns: Unknowns, guess: Mapping[str, np.ndarray]
) -> list[Term]:
    """The equations' terms, with the user's first values in place of the usual ones."""
    initial, susceptible = dict(inputs.initial), inputs.model.compartments[0]
    if susceptible in initial and (immune := immune_compartment(inputs.model)):
        # Whoever is not susceptible is immune.
        initial.setdefault(immune, None)
    # The renewal equation's own term for a given S stays: it reads the guess, and holds the few immune.
    replaced = {f"initial/{name}" for name in initial if name != susceptible or initial[name] is None}
    terms = [term for term in terms if term.name not in replaced]
    for name, given in initial.items():
        people = (inputs.population * guess[name][0] if given is None else given) + unknowns.offset((name,))
        near = Normal(np.array([_LEARNED_START if given is None else _GIVEN]), np.log([people]))
        terms.append(Term(ODE, f"first_day/{name}", {}, near, {partial(stock, (name,)): grid.FIRST_DAY}))
    return terms


def _deviations(unknowns: Unknowns, rate: str) -> np.ndarray:
    effect = unknowns.effects[rate]
    return np.where(np.arange(len(effect.weights)) < len(effect.dependence.reads), SLOPE, BEND)


@dataclass
class _BendSize:
    """Learns how much a law bends, by MacKay's update of the prior on the weights from `first` on."""

    prior: Normal
    first: int

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        weights, determined = prediction[self.first :], 1 - leverages[self.first :].clip(0, 1)
        deviation = np.sqrt((weights @ weights + BEND**2) / (determined.sum() + 1))
        self.prior.deviation = np.append(self.prior.deviation[: self.first], np.full(len(weights), deviation))
