"""What every term of the loss is a function of."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pinn_sir.dynamics.model import TIME, UNIT_INTERVAL
from pinn_sir.pinn.networks.laws import BASE, WEIGHTS
from pinn_sir.pinn.networks.unknowns import Unknowns


class State(Mapping[str, Tensor]):
    """The curves at some times, by name: "t", each compartment in people, and each rate per day.

    `outputs` and `slopes` are the networks' values and time derivatives before their heads.
    `parameters` are the numbers that hold on all days, as (time, entry): each time has its own copy, so that
    one backward pass gives a function's slope in them at every time. By default they have no gradient.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        times: Tensor,
        outputs: Sequence[Tensor],
        slopes: Sequence[Tensor] = (),
        copies: Tensor | None = None,
    ) -> None:
        self.unknowns, self.model, self.times = unknowns, unknowns.model, times
        self.outputs = dict(zip(unknowns.heads, outputs, strict=True))
        self.slopes = dict(zip(unknowns.heads, slopes, strict=False))
        if copies is None:
            copies = unknowns.parameters.vector(times).detach().expand(len(times), -1)
        self.copies = copies
        self.parameters = {name: copies[:, place] for name, place in unknowns.parameters.places().items()}

    def __getitem__(self, name: str) -> Tensor:
        if name == "t":
            return self.times.clone()
        people = self.unknowns.population if name in self.model.compartments else 1
        return people * (self.rates | self.compartments)[name] * torch.ones_like(self.times)

    def __iter__(self) -> Iterator[str]:
        return iter(("t", *self.model.compartments, *self.model.rate_names))

    def __len__(self) -> int:
        return len(list(iter(self)))

    @cached_property
    def headed(self) -> dict[str, Any]:
        """The networks after their heads, and the fixed numbers. For a law, that is only its remainder."""
        learned = {name: head(self.outputs[name]) for name, head in self.unknowns.heads.items()}
        return {**self.unknowns.fixed, **learned}

    @cached_property
    def compartments(self) -> dict[str, Any]:
        """As fractions of the population."""
        return {name: self.headed[name] for name in self.model.compartments}

    @cached_property
    def rates(self) -> dict[str, Any]:
        """Per day, each under its law if it has one."""
        unknowns = self.unknowns
        rates = {name: self.headed.get(name, 1.0) for name in self.model.rate_names}
        rates |= {name: head(self.parameters[name + BASE][:, 0]) for name, head in unknowns.constants.items()}
        for rate in self.model.rates:
            if (effect := unknowns.effects.get(rate.name)) and (reads := effect.dependence.reads):
                inputs = torch.stack([self.law_input(name) for name in reads], dim=-1)
                value = rates[rate.name] * effect(inputs, self.parameters.get(rate.name + WEIGHTS))
                rates[rate.name] = value.clamp(max=1) if rate.domain == UNIT_INTERVAL else value
        return rates

    def law_input(self, name: str) -> Tensor:
        """A covariate, or a compartment in people."""
        return (
            self._covariates[name]
            if name in self._covariates
            else self.unknowns.population * self.headed[name]
        )

    @cached_property
    def _covariates(self) -> dict[str, Tensor]:
        return self.unknowns.covariates(self.times)

    @cached_property
    def flows(self) -> list[Tensor]:
        """The fraction of the population that takes each of the model's flows in a day."""
        rates = self.model.scaled({TIME: self.times, **self.rates}, self.unknowns.population)
        return self.model.flow_values(list(self.compartments.values()), rates)

    def fraction_in(self, compartments: Sequence[str]) -> Tensor:
        return reduce(add, (self.headed[name] for name in compartments))

    def net_flow(self, signs: np.ndarray) -> Tensor:
        """The sum of the flows under a sign for each: 1, 0 or -1."""
        parts = [flow if sign > 0 else -flow for sign, flow in zip(signs, self.flows, strict=True) if sign]
        return reduce(add, parts) if parts else torch.zeros_like(self.times)


def output(name: str, state: State) -> Tensor:
    return state.outputs[name]


def slope(name: str, state: State) -> Tensor:
    return state.slopes[name]


def stock(compartments: tuple[str, ...], state: State) -> Tensor:
    """People in the compartments, plus their heads' offsets, which keep the sum positive."""
    return state.fraction_in(compartments) * state.unknowns.population + state.unknowns.offset(compartments)


def level(compartments: tuple[str, ...], state: State) -> Tensor:
    """People in the compartments. Where an offset lets them dip below zero, the count only tends to it."""
    people = state.fraction_in(compartments) * state.unknowns.population
    return (people + (people**2 + 1).sqrt()) / 2 if state.unknowns.offset(compartments) else people


def flow(counted: np.ndarray, state: State) -> Tensor:
    """People a day on the counted flows."""
    return state.net_flow(counted) * state.unknowns.population
