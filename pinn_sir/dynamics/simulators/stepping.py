"""Stochastic simulation in fixed steps, for populations too large to follow event by event.

Both methods take each step's mean from the flows at its midpoint, so the mean is accurate to second order.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pinn_sir.dynamics.simulators.process import Process

# The limit of the fastest rate times the step. The chance of extinction is then off by under 1% of itself.
_STEP_SHARE = 0.02
_MOST_STEPS_PER_DAY = 500
# A flow of fewer people a day than this is drawn as a Poisson count, and a larger one as a normal.
_DIFFUSION_FLOW = 20.0

# (process, state, mean people along each flow in this step, steps a day, generator); it updates the state.
_Step = Callable[[Process, np.ndarray, np.ndarray, int, np.random.Generator], None]


def advance_in_steps(
    step: _Step, process: Process, state: np.ndarray, days: int, generator: np.random.Generator
) -> np.ndarray:
    steps = process.steps_per_day or max(
        _steps_per_day(process, day) for day in range(days if process.model.timed else 1)
    )
    history = np.empty((days, *state.shape))
    state = state.copy()
    with np.errstate(all="ignore"):
        for day in range(days):
            running = np.flatnonzero(process.flows(state).any(axis=0) | process.model.timed)
            part, own = state.take(running, axis=1), process.among(running)
            for index in range(steps if running.size else 0):
                time = day + (index + 0.5) / steps
                middle = np.maximum(part + own.effects.T @ own.flows(part, time) / (2 * steps), 0.0)
                step(own, part, own.flows(middle, time) / steps, steps, generator)
            state[:, running] = part
            history[day] = state
    return history


def _steps_per_day(process: Process, day: int) -> int:
    """From the most that one person adds to a flow when everyone else is susceptible."""
    rows, few = process.effects.shape[1], 1e-6 * process.population
    probes = np.eye(rows, len(process.model.compartments) + 1) * few
    probes[process.compartments] += process.population * process.model.susceptible_state[:, None]
    typical = {name: np.mean(value) for name, value in process.rates.items()}
    flows = replace(process, rates=typical).flows(probes, day)
    fastest = np.abs(flows[:, :-1] - flows[:, -1:]).max() / few
    return min(max(math.ceil(fastest / _STEP_SHARE), 1), _MOST_STEPS_PER_DAY)


def binomial_step(
    process: Process, state: np.ndarray, means: np.ndarray, steps: int, generator: np.random.Generator
) -> None:
    """Those who leave a compartment in a step are a multinomial draw from the people in it."""
    model = process.model
    staying, expected_to_stay = state.astype(np.int64), state.copy()
    moved = np.empty_like(means)
    for index, (flow, mean) in enumerate(zip(model.flows, means, strict=True)):
        if flow.source is None:
            moved[index] = generator.poisson(mean)
            continue
        source = model.compartments.index(flow.source)
        chance = np.minimum(mean / np.maximum(expected_to_stay[source], 1e-12), 1.0)
        moved[index] = leaving = generator.binomial(staying[source], chance)
        staying[source] -= leaving
        expected_to_stay[source] -= mean
    state += process.effects.T @ moved


def diffusion_step(
    process: Process, state: np.ndarray, means: np.ndarray, steps: int, generator: np.random.Generator
) -> None:
    """Each flow a moves a dt + √a dW people. Small flows jump by whole people, so outbreaks can die out."""
    model = process.model
    moves = means + np.sqrt(means) * generator.standard_normal(means.shape)
    small = means < _DIFFUSION_FLOW / steps
    moves[small] = generator.poisson(means[small])
    for flow, moved, effect in zip(model.flows, moves, process.effects, strict=True):
        if flow.source is not None:
            np.minimum(moved, state[model.compartments.index(flow.source)], out=moved)
        if flow.target is not None:
            np.maximum(moved, -state[model.compartments.index(flow.target)], out=moved)
        for row in np.flatnonzero(effect):
            state[row] += effect[row] * moved
