"""What the deterministic and the stochastic simulators share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pinn_sir.dynamics.lsoda import Solution, integrate
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.errors import InputError

# The rows of a state that follow its compartments, for each group: running totals since the run began.
INFECTIONS = -2
DEATHS = -1
TALLIES = 2


def tally_effects(model: Model) -> np.ndarray:
    """Whether each flow (row) counts as an infection, and as a death."""
    return np.column_stack([infection_flows(model), model.counted_flows("deaths")])


@dataclass(frozen=True)
class Process:
    """A model under constant rates, on states of shape (compartments + tallies, runs) that count people."""

    model: Model
    # A number, or one for each run.
    rates: Mapping[str, Any]
    population: float
    steps_per_day: int | None = None
    # The day on which it begins.
    start: float = 0.0

    @cached_property
    def effects(self) -> np.ndarray:
        """What one person's move along each flow (row) does to each row of a state (column)."""
        tallies = np.kron(np.eye(len(self.model.strata)), tally_effects(self.model.base))
        return np.column_stack([self.model.stoichiometry, tallies])

    def among(self, runs: Any) -> "Process":
        """The process of some of the runs, which may each have rates of their own."""
        own = {name: value[runs] for name, value in self.rates.items() if np.ndim(value)}
        return replace(self, rates={**self.rates, **own}) if own else self

    @property
    def compartments(self) -> slice:
        return slice(len(self.model.compartments))

    @cached_property
    def scaled_rates(self) -> list[float]:
        return self.model.scaled({TIME: self.start, **self.rates}, self.population)

    def flows(self, state: np.ndarray, elapsed: float = 0.0) -> np.ndarray:
        """People a day along each flow, some days after the start: (flows, runs)."""
        rates = [*self.scaled_rates[:-1], self.start + elapsed] if self.model.timed else self.scaled_rates
        values = self.model.flow_values(list(state[self.compartments] / self.population), rates)
        result = np.empty((len(values), state.shape[1]))
        for row, value in zip(result, values, strict=True):
            row[:] = value
        # fmax also clears the 0/0 of a population that has died out.
        return np.fmax(result, 0.0) * self.population

    def solution(self, people: np.ndarray, times: np.ndarray) -> Solution:
        # A suppressed epidemic can grow back from far less than one person, so tiny counts keep their digits.
        found = integrate(
            self.model, self.rates, people, times, self.population, tolerance=1e-11, resolution=1e-40
        )
        if not np.isfinite(found.values).all():
            rates = ", ".join(f"{name}={value:g}" for name, value in self.rates.items())
            raise InputError(
                f"The {self.model.name} model cannot be solved with {rates}. "
                "Check that the rates are per day, and that the population does not run out."
            )
        return found


# (process, state, days, generator) -> the state at the end of each day: (days, rows, runs).
Advance = Callable[[Process, np.ndarray, int, np.random.Generator], np.ndarray]


def advance_ode(process: Process, state: np.ndarray, days: int, generator: np.random.Generator) -> np.ndarray:
    found = process.solution(state[process.compartments, 0], process.start + np.arange(days + 1))
    tallies = (state[:, 0] + found.moved @ process.effects)[:, len(process.model.compartments) :]
    return np.column_stack([found.states, tallies])[1:, :, None]
