"""Run a scenario a day at a time on a fit's history, for many posterior draws at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Day
from pinn_sir.dynamics.groups import coupled, rows_of
from pinn_sir.dynamics.roles import reproduction_of
from pinn_sir.dynamics.simulators.history import History
from pinn_sir.dynamics.simulators.paths import METHODS, Paths, through_stages
from pinn_sir.dynamics.simulators.process import TALLIES, Process, tally_effects
from pinn_sir.dynamics.simulators.scenarios import Stage


def replay(
    history: History,
    initial: np.ndarray,
    stages: Sequence[Stage],
    method: str = "ode",
    *,
    runs: int = 0,
    seed: int = 0,
    steps_per_day: int | None = None,
) -> Paths:
    """`runs` take the posterior draws in turn. Without any, the one run is that of the fit itself.

    `initial` is the fit's people on day 0, unless the user has changed them.
    """
    draws = len(history.draws) - 1
    chosen = 1 + np.arange(runs) % draws if draws and runs else np.zeros(max(runs, 1), int)
    generator = None if method == "ode" else np.random.Generator(np.random.SFC64(seed))
    run = _Replay(history.of_draws(chosen), method, generator, steps_per_day)
    first = run.first_people(initial, _people(history, history.state)[:, 0])
    paths = through_stages(history.model, history.sizes.sum(), first, stages, run.advance, generator)
    if runs:
        return paths
    last = run.whole_rates(stages[-1].end, stages[-1], run.state)
    r0 = reproduction_of(run.whole, {name: np.ravel(value)[0] for name, value in last.items()})
    inputs = {name: np.array(values) for name, values in run.inputs.items()}
    return replace(paths, r0=r0, warnings=tuple(history.outside(inputs)))


def _people(history: History, state: np.ndarray) -> np.ndarray:
    """From the state of the dynamics to the (compartment, run) people of the whole model."""
    people = state[: len(history.model.base.compartments)] * history.sizes
    return people.swapaxes(0, 1).reshape(-1, state.shape[-1])


class _Replay:
    def __init__(
        self, history: History, method: str, generator: np.random.Generator | None, steps_per_day: int | None
    ) -> None:
        self.history, self.method, self.generator = history, method, generator
        self.steps_per_day, self.state = steps_per_day, history.state.copy()
        model, self.base = history.model, history.model.base
        # The whole model, in which each group has every rate of its own.
        own = self.base.rate_names
        self.whole = coupled(self.base, model.sizes, model.contacts, own) if model.sizes else model
        self.dynamics, self.count = dynamics_of(self.base), len(self.base.compartments)
        # What the laws were given in the first run.
        self.inputs: dict[str, list[np.ndarray]] = defaultdict(list)

    def first_people(self, initial: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Where the user has set a compartment, the susceptibles make up the difference."""
        drawn, susceptible = _people(self.history, self.state), rows_of(self.history.model)
        people = np.where(np.isclose(initial, fitted, rtol=1e-9, atol=0)[:, None], drawn, initial[:, None])
        if self.generator and self.method in METHODS:
            people = np.floor(people + self.generator.random(people.shape))
        people[susceptible] = 0
        rest = (drawn - people).reshape(len(susceptible), self.count, -1).sum(axis=1).clip(0)
        people[susceptible] = rest.round() if self.generator else rest
        return people

    def advance(self, stage: Stage, now: np.ndarray) -> np.ndarray:
        """The people and tallies at the end of each of the stage's days, as (days, rows, runs)."""
        history, rows, later = self.history, len(self.whole.compartments), []
        for day in range(stage.start, stage.end):
            people = now[:rows].reshape(-1, self.count, now.shape[1]).swapaxes(0, 1)
            self.state[: self.count] = people / history.sizes
            self._note_inputs(day, stage)
            today = history.day(day, stage, self.state)
            if self.generator and self.method in METHODS:
                now = self._by_chain(day, stage, now, today)
            else:
                if self.generator:
                    today = today._replace(chance=self._poisson)
                self.state, moved = self.dynamics.step(self.state, today)
                tallies = np.einsum("fk,fgr->gkr", tally_effects(self.base), moved * history.sizes)
                tallies = tallies.reshape(TALLIES * len(history.sizes), -1)
                tallies = tallies.round() if self.generator else tallies
                now = np.vstack([_people(history, self.state), now[rows:] + tallies])
            later.append(now)
        return np.array(later)

    def whole_rates(self, time: float, stage: Stage, state: np.ndarray) -> dict[str, Any]:
        rates = self.history.rates_at(time, stage, state[: self.count])
        return {**stage.rates} | {
            name + each.suffix: rates[name][place]
            for place, each in enumerate(self.whole.strata)
            for name in self.base.rate_names
        }

    def _by_chain(self, day: int, stage: Stage, now: np.ndarray, today: Day) -> np.ndarray:
        """The stochastic methods of the ODE hold the rates for a day, at those expected at midday."""
        assert self.generator
        middle = (self.state + self.dynamics.step(self.state, today)[0]) / 2 if today.varying else self.state
        rates, luck = self.whole_rates(day + 0.5, stage, middle), self.history.luck_on(day, stage)
        for each, factor in zip(self.whole.strata, luck, strict=True):
            rates[self.base.rate_names[0] + each.suffix] *= factor
        process = Process(self.whole, rates, self.history.sizes.sum(), self.steps_per_day, day)
        return METHODS[self.method](process, now, 1, self.generator)[0]

    def _poisson(self, mean: np.ndarray) -> np.ndarray:
        assert self.generator
        return self.generator.poisson(mean * self.history.sizes) / self.history.sizes

    def _note_inputs(self, day: int, stage: Stage) -> None:
        known = self.history.inputs_at(day + 1, stage, self.state[: self.count])
        for rate, law in self.history.laws.items():
            for name in law.reads if rate not in stage.given else ():
                self.inputs[name].append(known[name][:, 0])
