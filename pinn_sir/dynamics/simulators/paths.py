"""Carry a state through the stages of a scenario, by the ODE or by one of the stochastic methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import immune_compartment, people_in
from pinn_sir.dynamics.simulators.markov import advance_exact
from pinn_sir.dynamics.simulators.process import TALLIES, Advance, Process, advance_ode
from pinn_sir.dynamics.simulators.scenarios import Stage
from pinn_sir.dynamics.simulators.stepping import advance_binomial, advance_sde
from pinn_sir.dynamics.strata import ALL, rows_of, strata

METHODS: dict[str, Advance] = {
    "ode": advance_ode,
    "exact": advance_exact,
    "binomial": advance_binomial,
    "sde": advance_sde,
}
_PEAK_POINTS = 2001


@dataclass(frozen=True)
class Paths:
    """`states` is (compartments + tallies, days + 1, runs). `vaccinated` has a row for each group."""

    model: Model
    population: float
    stages: Sequence[Stage]
    states: np.ndarray
    vaccinated: np.ndarray

    def people(self, names: tuple[str, ...]) -> np.ndarray:
        return people_in(self.model, names, self.states)

    def summed(self, group: str = ALL) -> "Paths":
        """The paths of one group, or of all together, in the compartments of the base model."""
        if not self.model.sizes:
            return self
        chosen = [group in (ALL, name) for name in self.model.sizes]
        parts = np.split(self.states, [len(self.model.compartments)])
        states = [part.reshape(len(chosen), -1, *part.shape[1:])[chosen].sum(axis=0) for part in parts]
        return replace(
            self, model=self.model.base, states=np.vstack(states), vaccinated=self.vaccinated[chosen]
        )

    def ode_peak(self, group: str = ALL) -> tuple[float, float]:
        """The time and height of the most active cases, solved for finely on each side of the highest day."""
        ends = [each.suffix for each in strata(self.model) if group in (ALL, each.group)]
        names = tuple(name + end for end in ends for name in self.model.base.active)
        highest = int(self.people(names)[:, 0].argmax())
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
    generator = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest.
    groups = len(strata(model))
    states = np.zeros((len(initial) + TALLIES * groups, stages[-1].end + 1, runs))
    states[: len(initial), 0] = initial[:, None]
    vaccinated = np.zeros((groups, *states.shape[1:]))
    for stage in stages:
        state = states[:, stage.start]
        if np.any(stage.share) or stage.people:
            vaccinated[:, stage.start] = _vaccinate(
                model, stage, state, None if method == "ode" else generator
            )
        process = Process(model, stage.rates, population, steps_per_day, stage.start)
        later = METHODS[method](process, state, stage.end - stage.start, generator)
        states[:, stage.start + 1 : stage.end + 1] = later.swapaxes(0, 1)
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
    state[rows_of(model, immune_compartment(model.base))] += moved
    return moved
