"""What is to be learned: the networks, their heads and the scales of their residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pinn_sir.dynamics.model import PEOPLE_PER_DAY, POSITIVE, UNIT_INTERVAL, Model
from pinn_sir.dynamics.roles import bystanders
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.networks.heads import Head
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
    # A network for each compartment, then for each learned rate.
    heads: Mapping[str, Head]
    # How much each uninfected compartment moves for each infected person: small for deaths, 1 at most.
    shares: Mapping[str, float]
    parameters: Parameters = field(default_factory=Parameters)

    @property
    def learned(self) -> list[str]:
        return [name for name in self.model.rate_names if name not in self.fixed]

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
            heads[name] = Head("softplus")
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
        if rate.name not in inputs.fixed:
            heads[rate.name] = Head(_RATE_HEADS[rate.domain])
    if inputs.loss.preset.has_posterior and model.rate_names[0] in heads:
        heads[TREND] = Head("identity")
    heads |= {FRACTION + series: Head("identity") for series in inputs.drifting}
    return Unknowns(model, inputs.population, inputs.days, inputs.fixed, heads, shares)
