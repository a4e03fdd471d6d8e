"""Where a simulation begins: from the user's numbers, the first row of data, or the end of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pinn_sir.classical.end_state import read_end_state
from pinn_sir.classical.initial_state import (
    Start,
    checked_people,
    first_row,
    past_cases,
    whole_state,
    with_past_cases,
)
from pinn_sir.classical.suitability import require_populations
from pinn_sir.data.cases import Cases, to_day
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import ALL, matched
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import reinfects, separate_susceptibles, with_r0, with_sizes
from pinn_sir.dynamics.simulators.paths import METHODS
from pinn_sir.dynamics.simulators.scenarios import R0
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice, require_range, require_whole

_INITIAL = "simulate.initial"
_LONGEST_RUN = 36_525  # Days.
_MOST_DRAWS = 10_000


@dataclass
class SimulateSettings:
    """The `simulate` section of the config, which is also the keywords of `simulate`."""

    r0: float | None = None
    initial: dict[str, float | None] = field(default_factory=dict)
    start: Any = None
    start_from: Any = None
    days: int | None = None
    scenarios: dict[str, Any] = field(default_factory=dict)
    method: str = "ode"
    runs: int = 1000
    steps_per_day: int | None = None
    major_outbreak: float | None = None
    draws: int | None = None

    @property
    def stochastic(self) -> bool:
        return self.method != "ode"

    def check(self) -> None:
        require_choice("simulate.method", self.method, METHODS)
        self.runs = require_whole("simulate.runs", self.runs, 1)
        if self.days is not None:
            self.days = require_whole("simulate.days", self.days, 1, _LONGEST_RUN)
        if self.steps_per_day is not None:
            self.steps_per_day = require_whole("simulate.steps_per_day", self.steps_per_day, 1)
        if self.draws is not None:
            self.draws = require_whole("simulate.draws", self.draws, 0, _MOST_DRAWS)
        for name in ("r0", "major_outbreak"):
            if getattr(self, name) is not None:
                require_range(f"simulate.{name}", getattr(self, name), 0)


def find_start(
    cases: Cases | Groups | None,
    model: str | Model | None,
    rates: Mapping[str, float | None],
    population: float | None,
    settings: SimulateSettings,
    seed: int,
) -> Start:
    chosen = None if model is None else resolve_model(model)
    if settings.start_from is not None:
        if cases is not None:
            raise InputError("simulate.start_from sets the first day and state. Leave out the data.")
        earlier = read_end_state(settings.start_from, chosen, settings.start, settings.draws, seed)
        return _continued(earlier, rates, population, settings)
    if settings.draws:
        raise InputError(
            "simulate.draws are those of a fit. Name it in simulate.start_from, or leave them out."
        )
    chosen = chosen or resolve_model("sir")
    date = None if settings.start is None else to_day(settings.start, "simulate.start")
    if cases is not None:
        require_populations("simulate", cases, groups=True)
        cases, chosen = matched(cases, chosen)
    if ALL in chosen.sizes:
        raise InputError(f'"{ALL}" names the sum of the groups. Give the model\'s group another name.')
    people = checked_people(_INITIAL, chosen, settings.initial)
    total = sum(chosen.sizes.values()) or population
    if population not in (None, total):
        raise InputError(f"The groups hold {total:,.10g} people. Leave out the population.")
    population = total
    if cases is not None:
        parts = [each.cases(cases) for each in chosen.strata]
        if population is None:
            population = parts[0].require_population(reinfection=reinfects(chosen))
        first = max(part.dates[0] for part in parts)
        if date is not None and date < first:
            raise InputError(f"simulate.start is before the data begin, on {first:%Y-%m-%d}.")
        date = date or first
        parts = [part if part.dates[0] == date else part.between(date, None) for part in parts]
        people = _from_data(parts, chosen, people, chosen.fixed_rates(rates))
    elif not {*people} & {*chosen.infected}:
        people[chosen.active[0]] = 1.0
    if population is not None and separate_susceptibles(chosen):
        chosen = with_sizes(chosen, whole_state(_INITIAL, chosen, people, population))
    complete = _complete_rates(chosen, {}, rates, settings.r0, needs_population=population is None)
    require_range("data.population", population, 1)
    assert population is not None
    return Start(chosen, float(population), date, whole_state(_INITIAL, chosen, people, population), complete)


def _from_data(
    parts: list[Cases], model: Model, given: dict[str, float], rates: dict[str, float]
) -> dict[str, float]:
    """`parts` has the cases of each group."""
    base = model.base
    people: dict[str, float] = {}
    for each, cases in zip(model.strata, parts, strict=True):
        own = first_row(cases, base) | each.own(given, base)
        if not {*own} & {*base.infected} and not {*given} & {*model.infected}:
            raise InputError(
                f"{cases.name} has no active count on {cases.dates[0]:%Y-%m-%d}. "
                f"Set it, for example {_INITIAL}.{base.active[0]}=10"
            )
        people |= each.named(with_past_cases(base, own, past_cases(cases, base, rates)))
    return people


def _continued(
    earlier: Start, rates: Mapping[str, float | None], population: float | None, settings: SimulateSettings
) -> Start:
    model = earlier.model
    if population is not None and not earlier.counted:
        raise InputError(
            "simulate.start_from was fitted without a population. Give data.population to the fit."
        )
    if population not in (None, earlier.population):
        raise InputError(
            f"simulate.start_from has a population of {earlier.population:,.10g}. Leave out data.population."
        )
    base, given = model.base, checked_people(_INITIAL, model, settings.initial)
    chosen = {name for name, value in rates.items() if value is not None}
    steps = ["steps_per_day"] if settings.steps_per_day else []
    for key, names in ((_INITIAL, given), ("model.rates", chosen & {*model.rate_names}), ("simulate", steps)):
        dynamics_of(base).require_changeable(key, names)
    if settings.r0 is not None:
        chosen |= {R0, model.rate_names[0]}
    parts = []
    for each, last in zip(model.strata, earlier.state.reshape(-1, len(base.compartments)), strict=True):
        people = dict(zip(base.compartments[1:], last[1:].clip(0), strict=True)) | each.own(given, base)
        parts.append(whole_state(_INITIAL, base, people, last.sum()))
    state = np.concatenate(parts)
    model = model if model.outsiders else with_sizes(model, state)
    complete = _complete_rates(model, earlier.rates, rates, settings.r0)
    history = earlier.history and replace(earlier.history, model=model)
    return replace(
        earlier, model=model, state=state, rates=complete, history=history, given=frozenset(chosen)
    )


def _complete_rates(
    model: Model,
    inherited: Mapping[str, float],
    given: Mapping[str, float | None],
    r0: float | None,
    *,
    needs_population: bool = False,
) -> dict[str, float]:
    transmission = model.rate_names[0]
    # None frees no rate here, but a mistyped name must still be refused.
    chosen = {name: x for name, x in given.items() if x is not None or name not in model.rate_names}
    rates = model.fixed_rates({**inherited, **chosen})
    if r0 is not None and transmission in chosen:
        raise InputError(
            f"simulate.r0 and model.rates.{transmission} set the same rate. Set one of them to null."
        )
    needed = model.rate_names if r0 is None else model.rate_names[1:]
    keys = [f"model.rates.{name}" for name in needed if name not in rates]
    if needs_population:
        keys.append("data.population")
    if keys:
        raise InputError(
            f"To simulate the {model.name} model, set {', '.join(keys)}. Rates are per day, and "
            f"simulate.r0 can stand in for {transmission}. For example:\n"
            "  pinn-sir simulate model.rates.beta=0.5 model.rates.gamma=0.2 data.population=1000000\n"
            "  pinn-sir simulate experiment=boarding_school\n"
            "  pinn-sir simulate simulate.start_from=FOLDER_OF_A_RUN"
        )
    rates = rates if r0 is None else with_r0(model, rates, r0)
    return {name: rates[name] for name in model.rate_names}
