"""Where a simulation begins: from the user's numbers, the first row of data, or the end of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pinn_sir.classical.end_state import read_end_state
from pinn_sir.classical.initial_state import (
    Start,
    checked_people,
    first_row,
    past_cases,
    whole_state,
    with_past_cases,
)
from pinn_sir.classical.suitability import require_cases
from pinn_sir.data.cases import Cases, to_day
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import reinfects, separate_susceptibles, with_r0, with_sizes
from pinn_sir.dynamics.simulators.paths import METHODS
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice, require_range, require_whole

_INITIAL = "simulate.initial"
_LONGEST_RUN = 36_525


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

    def check(self) -> None:
        require_choice("simulate.method", self.method, METHODS)
        self.runs = require_whole("simulate.runs", self.runs, 1)
        if self.days is not None:
            self.days = require_whole("simulate.days", self.days, 1, _LONGEST_RUN)
        if self.steps_per_day is not None:
            self.steps_per_day = require_whole("simulate.steps_per_day", self.steps_per_day, 1)
        for name in ("r0", "major_outbreak"):
            if getattr(self, name) is not None:
                require_range(f"simulate.{name}", getattr(self, name), 0)


def find_start(
    cases: Cases | None,
    model: str | Model | None,
    rates: Mapping[str, float | None],
    population: float | None,
    settings: SimulateSettings,
) -> Start:
    chosen = None if model is None else resolve_model(model)
    if settings.start_from is not None:
        if cases is not None or settings.start is not None:
            raise InputError(
                "simulate.start_from sets the first day and state. Leave out data and simulate.start."
            )
        return _continued(read_end_state(settings.start_from, chosen), rates, population, settings)
    chosen = chosen or resolve_model("sir")
    date = None if settings.start is None else to_day(settings.start, "simulate.start")
    people = checked_people(_INITIAL, chosen, settings.initial)
    if cases is not None:
        require_cases(cases)
        if population is None:
            population = cases.require_population(reinfection=reinfects(chosen))
        cases = cases if date is None else cases.between(date, None)
        if date not in (None, cases.dates[0]):
            raise InputError(f"simulate.start is before the data begin, on {cases.dates[0]:%Y-%m-%d}.")
        date, people = cases.dates[0], _from_data(cases, chosen, people, chosen.fixed_rates(rates))
    elif not {*people} & {*chosen.infected}:
        people[chosen.active[0]] = 1.0
    if population is not None and separate_susceptibles(chosen):
        chosen = with_sizes(chosen, whole_state(_INITIAL, chosen, people, population))
    complete = _complete_rates(chosen, {}, rates, settings.r0, needs_population=population is None)
    require_range("data.population", population, 1)
    assert population is not None
    return Start(chosen, float(population), date, whole_state(_INITIAL, chosen, people, population), complete)


def _from_data(
    cases: Cases, model: Model, given: dict[str, float], rates: dict[str, float]
) -> dict[str, float]:
    people = first_row(cases, model) | given
    if not {*people} & {*model.infected}:
        raise InputError(
            f"{cases.name} has no active count on {cases.dates[0]:%Y-%m-%d}. "
            f"Set it, for example {_INITIAL}.{model.active[0]}=10"
        )
    return with_past_cases(model, people, past_cases(cases, model, rates))


def _continued(
    earlier: Start, rates: Mapping[str, float | None], population: float | None, settings: SimulateSettings
) -> Start:
    model = earlier.model
    if population not in (None, earlier.population):
        raise InputError(
            f"simulate.start_from has a population of {earlier.population:,.10g}. Leave out data.population."
        )
    people = dict(zip(model.compartments[1:], earlier.state[1:].clip(0), strict=True))
    people |= checked_people(_INITIAL, model, settings.initial)
    state = whole_state(_INITIAL, model, people, earlier.state.sum())
    model = with_sizes(model, state)
    return replace(
        earlier, model=model, state=state, rates=_complete_rates(model, earlier.rates, rates, settings.r0)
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
    chosen = {
        name: value for name, value in given.items() if value is not None or name not in model.rate_names
    }
    rates = model.fixed_rates({**inherited, **chosen})
    if r0 is not None and transmission in chosen:
        raise InputError(
            f"simulate.r0 and model.rates.{transmission} set the same rate. Set one of them to null."
        )
    missing = [
        name for name in model.rate_names if name not in rates and (r0 is None or name != transmission)
    ]
    keys = [*(f"model.rates.{name}" for name in missing), *["data.population"] * needs_population]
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
