"""Carry a state through the stages of a scenario, by the ODE or by one of the stochastic methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import immune_compartment, people_in
from pinn_sir.dynamics.simulators.markov import advance_exact
from pinn_sir.dynamics.simulators.process import TALLIES, Advance, Process, advance_ode
from pinn_sir.dynamics.simulators.scenarios import Stage
from pinn_sir.dynamics.simulators.stepping import advance_binomial, advance_sde

METHODS: dict[str, Advance] = {
    "ode": advance_ode,
    "exact": advance_exact,
    "binomial": advance_binomial,
    "sde": advance_sde,
}
_PEAK_POINTS = 2001


@dataclass(frozen=True)
class Paths:
    """`states` is (compartments + tallies, days + 1, runs). `vaccinated` is a total by day and run."""

    model: Model
    population: float
    stages: Sequence[Stage]
    states: np.ndarray
    vaccinated: np.ndarray

    def people(self, names: tuple[str, ...]) -> np.ndarray:
        return people_in(self.model, names, self.states)

    def ode_peak(self) -> tuple[float, float]:
        """The time and height of the most active cases, solved for finely on each side of the highest day."""
        highest = int(self.people(self.model.active)[:, 0].argmax())
        candidates = []
        for day in (highest - 1, highest):
            for stage in (stage for stage in self.stages if stage.start <= day < stage.end):
                times = np.linspace(day, day + 1, _PEAK_POINTS)
                process = Process(self.model, stage.rates, self.population)
                states = process.solution(self.states[:-TALLIES, day, 0], times).states
                active = people_in(self.model, self.model.active, states.T)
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
    states = np.zeros((len(initial) + TALLIES, stages[-1].end + 1, runs))
    states[:-TALLIES, 0] = initial[:, None]
    vaccinated = np.zeros(states.shape[1:])
    for stage in stages:
        state = states[:, stage.start]
        if stage.share or stage.people:
            vaccinated[stage.start] = _vaccinate(model, stage, state, None if method == "ode" else generator)
        process = Process(model, stage.rates, population, steps_per_day, stage.start)
        later = METHODS[method](process, state, stage.end - stage.start, generator)
        states[:, stage.start + 1 : stage.end + 1] = later.swapaxes(0, 1)
    return Paths(model, population, stages, states, vaccinated.cumsum(axis=0))


def _vaccinate(
    model: Model, stage: Stage, state: np.ndarray, generator: np.random.Generator | None
) -> np.ndarray:
    """Move susceptibles to the immune compartment, and return how many."""
    if generator is None:
        wanted = stage.share * state[0] + stage.people
    else:
        whole, part = divmod(stage.people, 1)
        wanted = generator.binomial(state[0].astype(np.int64), stage.share) + whole
        wanted += generator.random(len(wanted)) < part
    moved = np.clip(state[0], 0, wanted)
    state[0] -= moved
    state[model.compartments.index(str(immune_compartment(model)))] += moved
    return moved
