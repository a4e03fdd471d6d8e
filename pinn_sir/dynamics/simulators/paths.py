"""Carry a state through the stages of a scenario, by the ODE or by one of the stochastic methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import compress

import numpy as np

from pinn_sir.dynamics.groups import ALL, rows_of
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import immune_compartment, people_in
from pinn_sir.dynamics.simulators.markov import advance_exact
from pinn_sir.dynamics.simulators.process import TALLIES, Advance, Process, advance_ode
from pinn_sir.dynamics.simulators.scenarios import Stage
from pinn_sir.dynamics.simulators.stepping import advance_in_steps, binomial_step, diffusion_step

METHODS: dict[str, Advance] = {
    "ode": advance_ode,
    "exact": advance_exact,
    "binomial": partial(advance_in_steps, binomial_step),
    "sde": partial(advance_in_steps, diffusion_step),
}
# The times within a day at which the ODE's peak is looked for: under a minute apart.
_PEAK_POINTS = 2001


@dataclass(frozen=True)
class Paths:
    """`states` is (compartments + tallies, days + 1, runs). `vaccinated` has a row for each group."""

    model: Model
    population: float
    stages: Sequence[Stage]
    states: np.ndarray
    vaccinated: np.ndarray
    # Where the rates are a fit's and not the stages': R0 on the last day, and doubts about its laws.
    r0: float | None = None
    warnings: tuple[str, ...] = ()

    def people(self, names: tuple[str, ...]) -> np.ndarray:
        return people_in(self.model, names, self.states)

    def summed(self, group: str = ALL) -> "Paths":
        """The paths of one group, or of all together, in the compartments of the base model."""
        chosen = [group in (ALL, each.group) for each in self.model.strata]
        parts = np.split(self.states, [len(self.model.compartments)])
        # Adding views of the chosen groups spares a copy of all the runs.
        states = [reduce(np.add, compress(np.split(part, len(chosen)), chosen)) for part in parts]
        people = self.model.sizes.get(group, self.population)
        return Paths(self.model.base, people, self.stages, np.vstack(states), self.vaccinated[chosen])

    def ode_peak(self, group: str = ALL) -> tuple[float, float]:
        """The time and height of the most active cases, solved for finely where the rates are constant."""
        ends = [each.suffix for each in self.model.strata if group in (ALL, each.group)]
        names = tuple(name + end for end in ends for name in self.model.base.active)
        highest = int(self.people(names)[:, 0].argmax())
        if self.r0 is not None:
            return float(highest), float(self.people(names)[highest, 0])
        candidates = []
        for day in (highest - 1, highest):
            for stage in (stage for stage in self.stages if stage.start <= day < stage.end):
                times = np.linspace(day, day + 1, _PEAK_POINTS)
                process = Process(self.model, stage.rates, self.population)
                states = process.solution(self.states[process.compartments, day, 0], times).states
                active = people_in(self.model, names, states.T)
                candidates.append((float(times[active.argmax()]), float(active.max())))
        return max(candidates, key=lambda candidate: candidate[1])


def follow(
    model: Model,
    population: float,
    initial: np.ndarray,
    stages: Sequence[Stage],
    method: str = "ode",
    *,
    runs: int = 1,
    seed: int = 0,
    steps_per_day: int | None = None,
) -> Paths:
    """Under each stage's constant rates."""
    generator = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest.

    def advance(stage: Stage, state: np.ndarray) -> np.ndarray:
        process = Process(model, stage.rates, population, steps_per_day, stage.start)
        return METHODS[method](process, state, stage.end - stage.start, generator)

    first = np.repeat(initial[:, None], runs, axis=1)
    return through_stages(model, population, first, stages, advance, None if method == "ode" else generator)


def through_stages(
    model: Model,
    population: float,
    first: np.ndarray,
    stages: Sequence[Stage],
    advance: Callable[[Stage, np.ndarray], np.ndarray],
    generator: np.random.Generator | None,
) -> Paths:
    """`first` is (compartments, runs), and `advance` gives the state after each of a stage's days."""
    groups = len(model.strata)
    states = np.zeros((len(first) + TALLIES * groups, stages[-1].end + 1, first.shape[1]))
    states[: len(first), 0] = first
    vaccinated = np.zeros((groups, *states.shape[1:]))
    for stage in stages:
        state = states[:, stage.start]
        if np.any(stage.share) or stage.people:
            vaccinated[:, stage.start] = _vaccinate(model, stage, state, generator)
        states[:, stage.start + 1 : stage.end + 1] = advance(stage, state).swapaxes(0, 1)
    return Paths(model, population, stages, states, vaccinated.cumsum(axis=1))


def _vaccinate(
    model: Model, stage: Stage, state: np.ndarray, generator: np.random.Generator | None
) -> np.ndarray:
    """Move susceptibles to the immune compartment, and return how many, as (groups, runs)."""
    susceptible, share = state[rows_of(model)], np.reshape(stage.share, (-1, 1))
    waiting = susceptible * np.reshape(stage.offered, (-1, 1))
    people = stage.people * (waiting / np.maximum(waiting.sum(axis=0), 1e-300))
    if generator is None:
        wanted = share * susceptible + people
    else:
        whole, part = np.divmod(people, 1)
        wanted = generator.binomial(susceptible.astype(np.int64), share) + whole
        wanted += generator.random(wanted.shape) < part
    moved = np.clip(susceptible, 0, wanted)
    state[rows_of(model)] -= moved
    if immune := immune_compartment(model.base):
        state[rows_of(model, immune)] += moved
    return moved
