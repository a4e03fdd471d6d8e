"""Who is where on the first day: check the user's numbers, or state the assumption that stands in."""

from collections.abc import Iterator, Mapping

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import immune_compartment, reinfects, separate_susceptibles, susceptibles
from pinn_sir.errors import InputError
from pinn_sir.observation.identifiability import residents
from pinn_sir.observation.smoothing import smooth

# The share of the population by which given numbers may miss it.
_SLACK = 0.005
# A new wave is a rise by this factor after a fall by as much.
_WAVE_FACTOR = 3.0
# The days over which the counts are smoothed to find waves.
_WAVE_DAYS = 7
# A series with this many waves is taken as a sign of an old infection, to which many were immune at first.
_MANY_WAVES = 3


def require_start(model: Model, initial: Mapping[str, float | None], cases: Cases) -> None:
    """The people that are given must fit into the population, and leave none of it without a place."""
    susceptible, inside = model.compartments[0], residents(model)
    if susceptible in initial and cases.population is None:
        raise InputError(f"model.initial.{susceptible} needs the population. Set data.population.")
    for name in (susceptible, *separate_susceptibles(model)):
        if initial.get(name) == 0:
            raise InputError(f"model.initial.{name} is 0, so nobody there can be infected. Set it higher.")
    if all(initial.get(name) == 0 for name in model.infected):
        raise InputError(
            "model.initial has nobody infected, so no epidemic can start. Raise it, or leave it out."
        )
    given = {name: people for name, people in initial.items() if people is not None and name in inside}
    left = 1 - sum(given.values()) / (cases.population or np.inf)
    rest = immune_compartment(model)
    has_room = susceptible not in given or (dynamics_of(model).has_immune and rest not in given)
    if left < -_SLACK or (left > _SLACK and not has_room and (rest or given.keys() == {*inside})):
        raise InputError(
            f"model.initial puts {sum(given.values()):,.0f} people in {', '.join(given)}, but the population "
            f"is {cases.population:,.0f}. Correct it, or leave out {rest or susceptible}, "
            "which then takes the rest."
        )


def require_susceptibles(model: Model, initial: Mapping[str, float | None], daily: np.ndarray) -> None:
    """Where none are added, the susceptibles that are given must outnumber the `daily` infections."""
    (name, *others), infected = susceptibles(model), np.nansum(daily)
    if (initial.get(name) or np.inf) < infected and not (others or reinfects(model)):
        raise InputError(
            f"model.initial.{name} is {initial[name]:,.0f}, but the reports need {infected:,.0f} infections. "
            "Raise it, or use a model in which people are born or become susceptible again."
        )


def assumed_start(
    model: Model, initial: Mapping[str, float | None], cases: Cases, daily: np.ndarray
) -> Iterator[str]:
    """A warning where the infection is probably older than its `daily` counts, and immunity was not given."""
    susceptible = model.compartments[0]
    if cases.population is None or {susceptible, immune_compartment(model)} & {*initial}:
        return
    births = any(flow.source is None and flow.target == susceptible for flow in model.flows)
    waves = _waves(daily) if np.isfinite(daily).any() else 0
    if births or waves >= _MANY_WAVES:
        sign = f"The {model.name} model has births" if births else f"The series has {waves} waves"
        yield (
            f"{sign}, and everyone not reported before {cases.dates[0]:%Y-%m-%d} is taken as susceptible. "
            f"If many were immune, {model.rate_names[0]} and R_TD are too low in proportion, though the "
            f"effective number holds. Give the susceptibles as +model.initial.{susceptible}=PEOPLE."
        )


def _waves(daily: np.ndarray) -> int:
    logs, waves, rising = np.log(smooth(daily, _WAVE_DAYS).clip(0) + 1), 0, False
    turn = logs[0]
    for value in logs:
        turn = max(turn, value) if rising else min(turn, value)
        if abs(value - turn) > np.log(_WAVE_FACTOR):
            rising, turn = not rising, value
            waves += rising
    return waves
