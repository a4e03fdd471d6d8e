"""What the loss reads off the networks at each collocation point."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any

import torch
from torch import Tensor

from pinn_sir.pinn.networks.unknowns import Unknowns

# The name of a method of Quantities, and its argument.
Quantity = tuple[str, Any]

# A compartment far larger than the infected ones cannot be resolved to their scale in float64.
_RESOLUTION = 1e-3


class Quantities:
    def __init__(self, unknowns: Unknowns, outputs: Sequence[Tensor], slopes: Sequence[Tensor]) -> None:
        self.unknowns, self.model = unknowns, unknowns.model
        self.outputs = dict(zip(unknowns.heads, outputs, strict=True))
        self.slopes = dict(zip(unknowns.heads, slopes, strict=True))
        self.values = {name: head(self.outputs[name]) for name, head in unknowns.heads.items()}
        self.state = [self.values[name] for name in self.model.compartments]
        self.rates = self.model.scaled({**unknowns.fixed, **self.values}, unknowns.population)

    def output(self, name: str) -> Tensor:
        return self.outputs[name]

    def slope(self, name: str) -> Tensor:
        return self.slopes[name]

    def log_rate(self, name: str) -> Tensor:
        """The log of a positive rate, and the log odds of one that lies between 0 and 1."""
        return (
            self.outputs[name]
            if self.unknowns.heads[name].kind == "sigmoid"
            else torch.log(self.values[name])
        )

    def stock(self, compartments: tuple[str, ...]) -> Tensor:
        """People in the compartments, plus their heads' offsets, which keep the sum positive."""
        offset = self.unknowns.offset(compartments)
        return reduce(add, (self.values[name] for name in compartments)) * self.unknowns.population + offset

    def flow(self, series: str) -> Tensor:
        """People a day who add to a cumulative series."""
        counted = zip(self.model.counted_flows(series), self._flows, strict=True)
        return reduce(add, (flow for counts, flow in counted if counts)) * self.unknowns.population

    def departed(self, _: None) -> Tensor:
        """The log of everyone but the susceptible, less what the susceptible compartment makes of it."""
        first, *others = self.model.compartments
        rest = reduce(add, (self.values[name] for name in others))
        if not self.model.closed:
            return self.values[first] + rest - 1
        return rest / torch.sigmoid(-self.outputs[first]) - 1

    def ode(self, name: str) -> Tensor:
        """The ODE residual of a compartment, as a rate relative to the size of the epidemic."""
        change = self.unknowns.heads[name].slope(self.outputs[name]) * self.slopes[name]
        return (change - self._derivative[self.model.compartments.index(name)]) / self._scale(name)

    def chance_variance(self, name: str) -> Tensor:
        """The variance a day of a compartment's relative change, when people move one at a time at random."""
        touching = zip(
            self.model.stoichiometry[:, self.model.compartments.index(name)], self._flows, strict=True
        )
        turnover = reduce(add, (flow for sign, flow in touching if sign)) / self.values[name]
        return turnover / (self.values[name] * self.unknowns.population).clamp(min=1)

    def _scale(self, name: str) -> Tensor:
        if name in self.model.infected:
            # An error in the infected grows with them, so only the relative error matters.
            return self.values[name]
        head = self.unknowns.heads[name]
        size = (
            torch.sigmoid(-self.outputs[name]) if head.kind == "sigmoid" else self.values[name] + head.offset
        )
        turnover = self._infected * self.unknowns.shares[name]
        return turnover * size / (turnover + size) + _RESOLUTION * size

    @cached_property
    def _infected(self) -> Tensor:
        return reduce(add, (self.values[name] for name in self.model.infected))

    @cached_property
    def _flows(self) -> list[Tensor]:
        return self.model.flow_values(self.state, self.rates)

    @cached_property
    def _derivative(self) -> list[Tensor]:
        return self.model.derivative(self.state, self.rates)
