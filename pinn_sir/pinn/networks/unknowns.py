"""What is to be learned: the networks, their heads and the scales of their residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import torch

from pinn_sir.dynamics.model import PEOPLE_PER_DAY, POSITIVE, UNIT_INTERVAL, Model, Rate
from pinn_sir.dynamics.roles import bystanders
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.laws.settings import KNOWN
from pinn_sir.pinn.networks.heads import Head
from pinn_sir.pinn.networks.laws import BASE, WEIGHTS, Covariates, Effect
from pinn_sir.pinn.networks.parameters import Parameters

# The slow part of the change in log transmission, which the prior of loss=counts learns as one more curve.
TREND = "_trend"
# With a series' name: the log of its reported fraction, relative to the given one.
FRACTION = "_fraction_"
# Thousands of people a day are far beyond where a softplus works in logs.
_RATE_HEADS = {POSITIVE: "softplus", UNIT_INTERVAL: "sigmoid", PEOPLE_PER_DAY: "exp"}


@dataclass(frozen=True)
class Unknowns:
    model: Model
    population: float
    days: int
    fixed: Mapping[str, float]
    # A network for each compartment and each learned rate, and those that only the loss reads.
    heads: Mapping[str, Head]
    # How much each uninfected compartment moves for each infected person: small for deaths, 1 at most.
    shares: Mapping[str, float]
    covariates: Covariates
    # For each rate that depends on more than time, or on nothing.
    effects: dict[str, Effect] = field(default_factory=dict)
    # The heads of those among them whose base is a learned constant, and no network of time.
    constants: dict[str, Head] = field(default_factory=dict)
    parameters: Parameters = field(default_factory=Parameters)

    @property
    def learned(self) -> list[str]:
        """The rates that have a network of time."""
        return [name for name in self.model.rate_names if name in self.heads]

    def outputs_for(self, daily: Mapping[str, np.ndarray]) -> np.ndarray:
        """What each network (row) must give at each collocation point for these daily curves."""
        days, times = np.arange(self.days + 1), grid.times(self.days)
        return np.array(
            [
                np.interp(times, days, head.inverse(daily.get(name, 0 * days)))
                for name, head in self.heads.items()
            ]
        )

    def offset(self, compartments: tuple[str, ...]) -> float:
        """The sum of the compartments' offsets, in people."""
        return self.population * sum(self.heads[name].offset for name in compartments)


def choose_unknowns(inputs: FitInputs, guess: Mapping[str, np.ndarray]) -> Unknowns:
    """Choose heads and scales from the first guess, so that the user never scales anything."""
    model = inputs.model
    susceptible = model.compartments[0]
    infected = np.sum([guess[name] for name in model.infected], axis=0)
    heads, shares = {}, {}
    for name in model.compartments:
        if name in inputs.fixed:
            continue
        if name in model.infected:
            # One that is given as nearly empty fills too fast for a logarithm.
            given = inputs.initial.get(name)
            empty = given is not None and given < 0.3 * guess[name][0] * inputs.population
            heads[name] = Head(
                "softplus", offset=float(empty and len(model.infected) > 1) * guess[name][0].item()
            )
            continue
        # Ten days is a usual time to be infected.
        shares[name] = float(np.clip(10 * np.abs(np.diff(guess[name])).sum() / infected.sum(), 1e-4, 1))
        if name == susceptible:
            # A sigmoid follows the few who have been infected, unless others leave too.
            heads[name] = Head("sigmoid" if model.closed and not bystanders(model) else "softplus")
        elif name in bystanders(model):
            # A campaign fills it from nothing within days, which is too sharp a turn for a logarithm.
            heads[name] = Head(
                "softplus", offset=float(3 * np.diff(guess[name]).max(initial=0) + infected[0])
            )
        else:
            heads[name] = Head(
                "softplus", offset=float(0.3 * shares[name] * infected[0] + 1 / inputs.population)
            )
    for rate in model.rates:
        if rate.name in inputs.varying:
            heads[rate.name] = Head(_RATE_HEADS[rate.domain])
    if inputs.loss.preset.has_posterior and model.rate_names[0] in heads:
        # Its rows reach a window further than most. With it first, that widens the band least.
        heads = {TREND: Head("identity")} | heads
    heads |= {FRACTION + series: Head("identity") for series in inputs.drifting}
    covariates = Covariates(inputs.covariates, inputs.days, model, inputs.laws.values())
    unknowns = Unknowns(model, inputs.population, inputs.days, inputs.fixed, heads, shares, covariates)
    for rate in (rate for rate in model.rates if rate.name in inputs.laws):
        _add_law(unknowns, inputs, rate, guess)
    return unknowns


def law_inputs(inputs: FitInputs, rate: str, guess: Mapping[str, np.ndarray]) -> np.ndarray:
    """(day, input) values of a law's covariates, and of its compartments as population fractions."""
    columns = [
        inputs.covariates[name].to_numpy()[: inputs.days + 1] if name in inputs.covariates else guess[name]
        for name in inputs.laws[rate].reads
    ]
    return np.reshape(columns, (len(columns), inputs.days + 1)).T


def _add_law(unknowns: Unknowns, inputs: FitInputs, rate: Rate, guess: Mapping[str, np.ndarray]) -> None:
    name, dependence = rate.name, inputs.laws[rate.name]
    is_people = [x in inputs.model.compartments for x in dependence.reads]
    seen = inputs.law_inputs.get(name, law_inputs(inputs, name, guess)) * np.where(
        is_people, inputs.population, 1
    )
    effect = unknowns.effects[name] = Effect.spanning(dependence, torch.tensor(seen), is_people)
    if len(effect.weights):
        unknowns.parameters[name + WEIGHTS] = effect.weights
    if not dependence.has_remainder and dependence.form != KNOWN:
        # A constant may be of any size, so it is learned in logs.
        head = unknowns.constants[name] = Head("sigmoid" if rate.domain == UNIT_INTERVAL else "exp")
        first = np.clip(
            rate.default or np.median(guess[name]), 1e-12, 0.99 if head.kind == "sigmoid" else None
        )
        unknowns.parameters.declare(name + BASE, head.inverse(first))
