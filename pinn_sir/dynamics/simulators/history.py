"""A fit as a simulation sees it: its state on day 0 and its rates from then on, for each posterior draw."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Day
from pinn_sir.dynamics.groups import contact_names
from pinn_sir.dynamics.model import TIME, UNIT_INTERVAL, Model
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.dynamics.simulators.scenarios import R0, Stage

# The limit of RK4's step times the flows per person. Results are then right to about five digits.
_STEP_SHARE = 0.4
_MOST_STEPS_PER_DAY = 100
# The factor on the transmission rate by which its effect on a day's infections is measured.
_PROBE = 1.01


class Law(NamedTuple):
    """A factor on a rate, which depends on the compartments and covariates that it `reads`."""

    reads: tuple[str, ...]
    # From (group, draw) inputs by name, and the places of those draws, to the factor.
    factor: Callable[[Mapping[str, np.ndarray], np.ndarray], np.ndarray]


class Covariate(NamedTuple):
    # By day, after its lag.
    values: np.ndarray
    # The days by which the fit reads them ahead: 0.5 where a day's value holds at its midday.
    ahead: float

    def at(self, time: float) -> np.ndarray:
        return at(self.values, time + self.ahead)


@dataclass(frozen=True)
class History:
    """Arrays end in the axes (group, draw), and draw 0 is the fit itself. A series holds its last value."""

    # The model as a whole, whose rates the stages name.
    model: Model
    # (group, 1)
    sizes: np.ndarray
    # That of the dynamics, in population fractions.
    state: np.ndarray
    # By day, under the base model's names. For a law, it is what the factor multiplies.
    rates: Mapping[str, np.ndarray]
    imports: np.ndarray
    # For each fitted day after day 0, a factor on the transmission rate. See `following`.
    luck: np.ndarray
    # The draws that the arrays hold.
    draws: np.ndarray
    # False where the population is only a stand-in, and nobody runs out.
    counted: bool
    laws: Mapping[str, Law] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    # From the values that the laws were given, to warnings on those that the fit has not seen.
    outside: Callable[[Mapping[str, np.ndarray]], Sequence[str]] = lambda _: ()

    @property
    def steady(self) -> bool:
        """Whether the compartments and constant rates are all there is to know."""
        remembers = len(self.state) > len(self.model.base.compartments)
        return not (remembers or len(self.luck) or self.laws)

    def of_draws(self, chosen: np.ndarray) -> "History":
        rates = {name: values[..., chosen] for name, values in self.rates.items()}
        state, luck = self.state[..., chosen], self.luck[..., chosen]
        return replace(self, state=state, rates=rates, luck=luck, draws=self.draws[chosen])

    def following(self, infections: np.ndarray, baseline: Stage) -> "History":
        """The history whose baseline has each draw's daily `infections`, as population fractions.

        A draw obeys the equations only up to chance in transmission. That chance is kept as a daily factor,
        so that every scenario of a draw has the same luck, and no baseline drifts away from the data.
        """
        history = replace(self, luck=np.ones(infections.shape))
        dynamics, state = dynamics_of(self.model.base), self.state

        def run(day: int, luck: Any) -> tuple[np.ndarray, np.ndarray]:
            history.luck[day] = luck
            later, moved = dynamics.step(state, history.day(day, baseline, state))
            return later, np.tensordot(infection_flows(self.model.base), moved, 1)

        for day, wanted in enumerate(infections):
            plain, probed = run(day, 1.0)[1], run(day, _PROBE)[1]
            with np.errstate(all="ignore"):
                change = np.log(wanted / plain) * np.log(_PROBE) / np.log(probed / plain)
            state = run(day, np.exp(np.nan_to_num(change).clip(-1, 1)))[0]
        return history

    def day(self, day: int, stage: Stage, state: np.ndarray) -> Day:
        """From the end of `day` to the end of the next."""
        base, luck = self.model.base, self.luck_on(day, stage)

        def scaled(share: float, people: Any) -> list[Any]:
            transmission, *others = base.scaled(self.rates_at(day + share, stage, people), self.sizes)
            return [transmission * luck, *others]

        people, contacts = state[: len(base.compartments)], self.contacts(stage)
        rates = scaled(0.5, people)
        busiest = 1 if contacts is None else contacts.sum(axis=1).max()
        steps = _steps(base, people, [rates[0] * busiest, *rates[1:]])
        varying = scaled if day < len(self.luck) or self.laws else None
        return Day(rates, contacts, at(self.imports, day + 1), steps, varying, depletes=self.counted)

    def luck_on(self, day: int, stage: Stage) -> np.ndarray:
        """A transmission rate that the user has set is taken as it is."""
        lucky = day < len(self.luck) and self.model.rate_names[0] not in stage.given
        return self.luck[day] if lucky else np.ones(self.sizes.shape)

    def rates_at(self, time: float, stage: Stage, people: Any) -> dict[str, Any]:
        base = self.model.base
        rates: dict[str, Any] = {TIME: time}
        inputs = self.inputs_at(time, stage, people) if self.laws else {}
        planned = {name: self._by_group(name, stage.rates) for name in base.rate_names}
        for rate in base.rates:
            value = at(self.rates[rate.name], time) * self._by_group(rate.name, stage.scales, 1.0)
            if rate.name in self.laws:
                value = value * self.laws[rate.name].factor(inputs, self.draws)
            given = self._by_group(rate.name, dict.fromkeys(stage.given, True), False)
            value = np.where(given, planned[rate.name], value)
            rates[rate.name] = value.clip(max=1) if rate.domain == UNIT_INTERVAL else value
        if R0 in stage.given:
            # The other rates differ from day to day and draw to draw, and R0 must not.
            ratio = base.reproduction_number(rates | planned) / base.reproduction_number(rates)
            rates[base.rate_names[0]] *= np.nan_to_num(ratio, nan=1.0)
        return rates

    def inputs_at(self, time: float, stage: Stage, people: Any) -> dict[str, Any]:
        """The compartments in people, and the covariates."""
        known = {name: x * self.sizes for name, x in zip(self.model.base.compartments, people, strict=True)}
        known |= {name: covariate.at(time) for name, covariate in self.covariates.items()}
        return known | {name: np.full(self.sizes.shape, value) for name, value in stage.covariates.items()}

    def contacts(self, stage: Stage) -> np.ndarray | None:
        entries = [stage.rates[name] for name in contact_names(self.model)]
        return np.reshape(entries, self.model.contacts.shape) if entries else None

    def _by_group(self, name: str, values: Mapping[str, Any], default: Any = None) -> np.ndarray:
        """A rate that the groups share has its plain name. Otherwise each has its own, as in gamma_old."""
        shared = values.get(name, default)
        return np.array([[values.get(name + each.suffix, shared)] for each in self.model.strata])


def at(series: np.ndarray, time: float) -> np.ndarray:
    """A daily series at any time, by straight lines."""
    last = len(series) - 1
    before, after = min(math.floor(time), last), min(math.ceil(time), last)
    return series[before] + time % 1 * (series[after] - series[before])


def _steps(model: Model, people: np.ndarray, rates: Sequence[Any]) -> int:
    """Enough for each flow against its source, and for the infections against the infected."""
    sizes = dict(zip(model.compartments, people + 1e-30, strict=True))
    infected, speed = sum(sizes[name] for name in model.infected), 0.0
    values = model.flow_values(list(sizes.values()), rates)
    for flow, value, infects in zip(model.flows, values, infection_flows(model), strict=True):
        speed = speed + value / sizes.get(flow.source or "", np.inf) + infects * value / infected
    return int(np.clip(np.ceil(np.nanmax(speed) / _STEP_SHARE), 1, _MOST_STEPS_PER_DAY))
