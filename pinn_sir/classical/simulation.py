"""Solve a model forward, with scenarios, deterministically or stochastically."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import Start
from pinn_sir.classical.simulation_start import SimulateSettings, find_start
from pinn_sir.classical.simulation_tables import Outcome, group_outcomes, stacked, summary_tables
from pinn_sir.classical.suitability import reading_warnings
from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.compiled import NEARLY_EMPTY
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import ALL
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import fixed_pace_flows
from pinn_sir.dynamics.simulators.paths import Paths, follow
from pinn_sir.dynamics.simulators.process import Process
from pinn_sir.dynamics.simulators.replay import replay
from pinn_sir.dynamics.simulators.scenarios import Scenario, read_scenarios, stages
from pinn_sir.errors import InputError
from pinn_sir.options import checked_keywords, require_mapping, require_whole
from pinn_sir.plotting import Plottable

# The limits of a run's default length, in days after its last change.
_SHORTEST_DAYS = 30
_LONGEST_DAYS = 730
# Chance delays some outbreaks, so stochastic runs last this many times as long as the ODE needs.
_STOCHASTIC_MARGIN = 1.5
# The exact chain is refused where a run would take more events than this.
_MOST_EVENTS = 3e6
# The most numbers that a scenario's runs may hold: 1.6 GB.
_MOST_NUMBERS = 2e8


@dataclass(frozen=True, eq=False)
class Simulation(Plottable):
    """What `simulate` returns. `plot()` draws "curves", "scenarios", "phase_plane" or "outcomes".

    Attributes:
        trajectory: A row for each scenario and day.
        scenarios: A row for each scenario: its peak, final size and deaths.
        runs: A row for each stochastic run. None for the ODE.
        rates: The baseline's rates, per day.
        groups: The outcomes of each scenario in each group. None without groups.
        draws: How many posterior draws of a fit the ranges allow for. At 0, the rates were taken as exact.
    """

    trajectory: pd.DataFrame
    scenarios: pd.DataFrame
    runs: pd.DataFrame | None
    model: Model
    rates: dict[str, float]
    population: float
    warnings: list[str]
    cases: Cases | Groups | None = None
    groups: pd.DataFrame | None = None
    draws: int = 0


@checked_keywords
def simulate(
    cases: Cases | Groups | None = None,
    *,
    model: str | Model | None = None,
    rates: Mapping[str, float | None] | None = None,
    population: float | None = None,
    r0: float | None = None,
    initial: Mapping[str, float | None] | None = None,
    start: Day | None = None,
    start_from: Any = None,
    days: int | None = None,
    scenarios: Mapping[str, Any] | None = None,
    method: str = SimulateSettings.method,
    runs: int = SimulateSettings.runs,
    steps_per_day: int | None = None,
    major_outbreak: float | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> Simulation:
    """Solve a model forward, for a baseline and each scenario.

    Args:
        cases: What `read_cases` returns, to start from its first row.
        model: A built-in model's name, or a `Model`. The default is that of `start_from`, or else "sir".
        rates: The rates per day, such as {"beta": 0.5, "gamma": 0.2}.
        population: The number of people, unless `cases`, `start_from` or a stratified model gives it.
        r0: The basic reproduction number, in place of the transmission rate.
        initial: The people in each compartment on day 0. The default is one infected person.
        start: The date of day 0. After a fit it may be any fitted day, and the default is the last.
        start_from: A result of `fit`, `estimate` or `phases`, or its run folder, to go on from.
        days: How long to run. The default is until under half a person is infected.
        scenarios: By name, a change or a list of them, such as {"lockdown": {"day": 30, "r0": 0.9}}.
        method: "ode", or the stochastic "exact", "binomial" or "sde".
        runs: Stochastic runs of each scenario.
        steps_per_day: For "binomial" and "sde". The default is 50 times the fastest rate.
        major_outbreak: The new infections that make an outbreak major. The default is population^(2/3).
        draws: Posterior draws of the fit in `start_from`, 500 by default. 0 takes its rates as exact.
        seed: Of the stochastic runs and the draws.

    Returns:
        A `Simulation`, with its `trajectory`, `scenarios`, `runs`, `warnings` and `plot()`.

    Example:
        >>> outcomes = pinn_sir.simulate(r0=2.5, rates={"gamma": 0.2}, population=1_000_000).scenarios
    """
    initial = dict(require_mapping("simulate.initial", initial))
    scenarios = dict(require_mapping("simulate.scenarios", scenarios))
    settings = SimulateSettings(
        r0, initial, start, start_from, days, scenarios, method, runs, steps_per_day, major_outbreak, draws
    )
    settings.check()
    seed = require_whole("seed", seed, 0)
    first = find_start(cases, model, rates or {}, population, settings, seed)
    settings.method = dynamics_of(first.model).method_for(method)
    return _simulate(first, cases, settings, seed)


def _simulate(
    start: Start, cases: Cases | Groups | None, settings: SimulateSettings, seed: int
) -> Simulation:
    scenarios = read_scenarios(settings.scenarios, start.model, start.date, start.lags)
    for key, changes in scenarios.values():
        if not start.counted and any(change.vaccinate_per_day for _, change in changes):
            raise InputError(f"{key}.vaccinate_per_day needs a population. Give data.population to the fit.")
    days = settings.days or _days_until_over(start, scenarios, settings.method)
    if settings.stochastic and not start.replayed:
        start = _in_whole_people(start)
    means = {name: _solve(start, scenario, days) for name, scenario in scenarios.items()}
    for name, mean in means.items():
        _check_feasible(name, mean, settings, start.draws)
    vaccines = start.counted and any(paths.vaccinated.any() for paths in means.values())
    found: dict[tuple[str, str], Outcome] = {}
    runs, warnings = {}, [*start.model.warnings, *start.warnings]
    for name, mean in means.items():
        paths = _runs(start, mean, settings, seed)
        found |= {(name, group): x for group, x in group_outcomes(start, mean, paths, settings, vaccines)}
        if settings.stochastic:
            runs[name, ALL] = found[name, ALL].runs.rename_axis("run").reset_index()
        doubts = _run_warnings(paths if settings.stochastic else mean, runs.get((name, ALL)), start)
        warnings += [f"{name}: {text}" for text in (*doubts, *mean.warnings)]
    warnings += _held_covariates(start, days)
    warnings += [] if cases is None else reading_warnings("simulate", cases)
    trajectory = stacked({key: outcome.trajectory for key, outcome in found.items()})
    if not start.counted:
        trajectory = trajectory.filter(regex=rf"^(?!{start.model.base.compartments[0]}(_q\d+)?$)")
    summaries, groups = summary_tables(found, start, settings)
    return Simulation(
        trajectory,
        summaries,
        stacked(runs) if runs else None,
        start.model,
        start.rates,
        start.population if start.counted else math.inf,
        warnings,
        cases,
        groups,
        start.draws,
    )


def _held_covariates(start: Start, days: int) -> Iterator[str]:
    for name, (values, _) in start.history.covariates.items() if start.history else ():
        if len(values) <= days:
            yield (
                f"The covariates' table has {name} only up to day {len(values) - 1}. After that it stays at "
                f"{values[-1].mean():.6g}, unless a scenario sets it."
            )


def _solve(start: Start, scenario: Scenario, days: int) -> Paths:
    planned = stages(scenario, start.model, start.rates, days, start.given)
    if start.history and not start.history.steady:
        return replay(start.history, start.state, planned)
    return follow(start.model, start.population, start.state, planned)


def _days_until_over(start: Start, scenarios: Mapping[str, Scenario], method: str) -> int:
    """Until fewer than half a person is infected in every scenario, within limits, or until the fit ends."""
    last_change = max(scenario.last_day for scenario in scenarios.values())
    if start.history and len(start.history.luck) > last_change:
        return len(start.history.luck)
    # The state of the renewal equation has a row for each day on which an infection can still be passed on.
    shortest = last_change + max(_SHORTEST_DAYS, len(start.history.state) if start.history else 0)
    longest, needed = last_change + _LONGEST_DAYS, shortest
    for scenario in scenarios.values():
        paths = _solve(start, scenario, longest)
        infected = paths.people(start.model.infected)[:, 0]
        if not start.counted and infected[-1] >= 0.5:
            # Without a population, nothing would end it.
            return shortest
        needed = max(needed, int(np.flatnonzero(infected >= 0.5).max(initial=0)) + 1)
    return min(math.ceil(needed * (1 if method == "ode" else _STOCHASTIC_MARGIN)), longest)


def _in_whole_people(start: Start) -> Start:
    exact = start.state.reshape(len(start.model.strata), -1)
    state = np.round(exact)
    state[:, 0] += np.round(exact.sum(axis=1)) - state.sum(axis=1)
    return replace(start, state=np.maximum(state.ravel(), 0.0))


def _check_feasible(name: str, paths: Paths, settings: SimulateSettings, draws: int) -> None:
    model, states = paths.model, paths.states[: len(paths.model.compartments), :, 0]
    for compartment, people in zip(model.compartments, states, strict=True):
        if people.min() < -1e-6:
            raise InputError(
                f"{name}: {compartment} falls below zero on day {np.argmax(people < -1e-6)}. "
                f"Check that no flow of the {model.name} model is negative at these rates."
            )
    key, count = ("runs", settings.runs) if settings.stochastic else ("draws", draws)
    if paths.states.size * count > _MOST_NUMBERS:
        raise InputError(
            f"{count:,} {key} of {states.shape[1] - 1:,} days would take gigabytes of memory. "
            f"Lower simulate.{key} or simulate.days."
        )
    if settings.method == "exact" and model.timed:
        raise InputError(
            f"The exact chain needs rates that stay the same between events, and the {model.name} model "
            "reads the time. Set simulate.method=binomial or simulate.method=sde."
        )
    if settings.method == "exact":
        events = 0.0
        for stage in paths.stages:
            process = Process(model, stage.rates, paths.population)
            events += process.flows(states[:, stage.start : stage.end]).sum()
        if events > _MOST_EVENTS:
            raise InputError(
                f"{name}: the exact chain would take about {events:,.0f} events a run, one at a time. "
                "Set simulate.method=binomial or simulate.method=sde, which suit large populations."
            )


def _runs(start: Start, mean: Paths, settings: SimulateSettings, seed: int) -> Paths:
    """The stochastic runs, or else one for each posterior draw, or else the mean path alone."""
    count = settings.runs if settings.stochastic else start.draws
    options: dict[str, Any] = {"runs": count, "seed": seed, "steps_per_day": settings.steps_per_day}
    if not count:
        return mean
    if start.history and start.replayed:
        return replay(start.history, start.state, mean.stages, settings.method, **options)
    return follow(start.model, start.population, start.state, mean.stages, settings.method, **options)


def _run_warnings(paths: Paths, runs: pd.DataFrame | None, start: Start) -> Iterator[str]:
    infected = paths.people(paths.model.infected)
    days, left = len(infected) - 1, infected[-1]
    if start.history and days <= len(start.history.luck):
        # A run within the fitted days asks what would have happened by then, not how the epidemic ends.
        return
    if not infected.any() and not start.history:
        yield "nobody is ever infected. Set simulate.initial."
    elif np.median(paths.people(paths.model.active).argmax(axis=0)) == days:
        yield f"cases are still rising on day {days}, so the peak lies ahead. Raise simulate.days."
    elif left.mean() >= max(1.0, 0.01 * infected.max(axis=0).mean()):
        yield f"{left.mean():,.0f} people are still infected on day {days}. The totals count up to that day."
    for _, source in fixed_pace_flows(paths.model):
        empty = np.median(paths.states[source], axis=1) <= NEARLY_EMPTY * paths.population
        if empty[-1] and not empty[0]:
            name = paths.model.compartments[source]
            yield f"{name} runs out on day {empty.argmax()}, so departures from it stop."
    if runs is not None and ((left > 0) & (runs["new_infections"] == 0)).mean() > 0.01:
        yield f"some runs without a new case could still have one after day {days}. Raise simulate.days."
    undecided = 0.0 if runs is None else np.mean((left > 0) & ~runs["major"])
    if undecided > 0.01:
        yield (
            f"{undecided:.0%} of the runs have neither died out nor become major by day {days}, so the "
            "chance of a major outbreak may be higher. Raise simulate.days."
        )
