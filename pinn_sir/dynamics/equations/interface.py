"""What the ODE and the renewal equation can both do. People are population fractions, unless it says not."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import immune_compartment


class Day(NamedTuple):
    """What acts on an epidemic during one day. Each value is a number, or has one for each draw."""

    # As `Model.scaled` gives them at midday.
    rates: Sequence[Any]
    # The matrix between groups, whose draws come one group after the other. None for one population.
    contacts: np.ndarray | None = None
    # Infections from elsewhere. Only the renewal equation has them.
    imports: Any = 0.0
    # RK4 steps. The renewal equation moves in whole days.
    steps: int = 1
    # For rates that change within the day: from the share of it that has passed, and the people, to `rates`.
    varying: Callable[[float, Sequence[Any]], Sequence[Any]] | None = None
    # For the branching process: from expected infections to drawn ones.
    chance: Callable[[np.ndarray], np.ndarray] | None = None
    # False under the renewal equation without a population, where the susceptibles stay as they are.
    depletes: bool = True


@dataclass(frozen=True)
class Course:
    """A fitted epidemic, to be solved again from its first day and its rates alone."""

    # (day, compartment), in people. The days after the first only speed the solver up, scale its error,
    # and show whether S was held at the whole population.
    people: np.ndarray
    # From a number of points a day to a tensor of each rate, on that even grid over the days.
    rates: Callable[[int], Mapping[str, Any]]
    population: float
    # For the renewal equation: each day's imports, and the growth rate before the first day.
    imports: np.ndarray
    growth: float
    # Rates that are worked out from the solution itself, and their covariates, as `solve` takes both.
    laws: Mapping[str, Any] = field(default_factory=dict)
    covariates: Mapping[str, Any] = field(default_factory=dict)


class Solved(NamedTuple):
    # (day, compartment), in people.
    states: np.ndarray
    # In days.
    step: float
    # The largest error that is due to the step, relative to `error_scale`.
    step_error: float


def error_scale(model: Model, people: np.ndarray) -> np.ndarray:
    """What an error in (day, compartment) people is relative to. The uninfected count with the infected."""
    infected = np.isin(model.compartments, model.infected)
    return np.maximum(people + ~infected * people[:, infected].sum(axis=1, keepdims=True), 1)


@dataclass(frozen=True)
class Dynamics(ABC):
    """A state has a row for each compartment, then any rows that remember the past. Draws follow."""

    model: Model
    # How messages name what solves it again.
    solver: ClassVar[str]
    # Whether a fit needs the size of the population. Without one, nobody runs out of susceptibles.
    needs_population: ClassVar[bool]
    # The days from the time at which a day's events happen, on average, to the end of that day.
    event_lag: ClassVar[float]

    @abstractmethod
    def describe(self, step: float, error: float) -> str:
        """A sentence on what the solution rests on, given a `Solved`'s step and error."""

    def assumed_interval(self) -> dict[str, float] | None:
        """The generation interval for a run's summary. None where it follows from the rates."""
        return None

    def mean_interval(self, rates: Mapping[str, Any]) -> Any:
        """The days for which one infection transmits. Under a generation interval, that is its mean."""
        return self.model.reproduction_number(rates) / rates[self.model.rate_names[0]]

    @property
    def has_immune(self) -> bool:
        """Whether the vaccinated have somewhere to go."""
        return immune_compartment(self.model) is not None

    def method_for(self, method: str) -> str:
        """What `simulate.method` comes to under these dynamics."""
        return method

    def require_changeable(self, key: str, names: Collection[str]) -> None:  # noqa: B027
        """Refuse the rates, compartments or settings that a simulation cannot change."""

    @abstractmethod
    def growth_rate(self, rates: Mapping[str, Any], population: Any, people: Any = None) -> np.ndarray:
        """How fast infections grow among `people`, a sequence by compartment, or among the susceptible."""

    @abstractmethod
    def generation_interval(self, rates: Mapping[str, float], population: float, days: int) -> np.ndarray:
        """The chance of 0, 1, 2, ... days from one infection to the next."""

    @abstractmethod
    def daily(self, flow: np.ndarray) -> np.ndarray:
        """The events during each day after the first, from a flow at the end of each day (the first axis)."""

    @abstractmethod
    def state_after(self, people: np.ndarray, sources: np.ndarray, growth: float) -> np.ndarray:
        """The state at the end of a history.

        `people` is (compartment, day, ...), `sources` each day's infections and imports, and `growth` their
        growth rate before the first day.
        """

    @abstractmethod
    def step(self, state: np.ndarray, day: Day) -> tuple[np.ndarray, np.ndarray]:
        """The state a day later, and the people who moved along each flow."""

    @abstractmethod
    def steer(
        self, state: np.ndarray, day: Day, wanted: np.ndarray, depletion: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The state after a day with the `wanted` infections, and the transmission rate that gives them.

        The susceptibles fall by only the share `depletion` of those infections.
        """

    @abstractmethod
    def solve_again(self, course: Course, step: float, tolerance: float) -> Solved:
        """Solve the equations in steps of at most `step` days, and shorter until within the `tolerance`."""

    @abstractmethod
    def solve_groups(self, courses: Mapping[str, Course], contacts: np.ndarray, step: float) -> np.ndarray:
        """(group, day, compartment) people who infect each other. Transmission rates are per contact."""
