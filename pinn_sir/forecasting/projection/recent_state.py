"""Draws of the epidemic's last weeks, from which the rate forecasters start."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.dynamics.simulators.history import Covariate, at
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.differences import difference_table
from pinn_sir.forecasting.projection.shocks import wander
from pinn_sir.forecasting.targets import COUNTED, WEEK
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.periods import days_within
from pinn_sir.observation.series import INFECTIONS, counted_flows
from pinn_sir.observation.smoothing import early_growth
from pinn_sir.pinn.inputs import FitInputs

if TYPE_CHECKING:
    from pinn_sir.pinn.results.fitted import Fit


class Scatter(NamedTuple):
    """A series' negative-binomial size, and its weekday factors from Monday on."""

    dispersion: float
    weekday: tuple[float, ...] = (1.0,) * WEEK


POISSON = Scatter(dispersion=1e6)
# With this many cases in three weeks, a weekday that has none is a day without reports.
_NO_CHANCE_ZEROS = 100


@dataclass(frozen=True)
class LawsAhead:
    """A fit's laws on the days ahead, which follow the projected people and the known covariates.

    Each rate is its base times its factor. Series begin at the origin, and hold their last value.
    """

    # (days, draws)
    bases: Mapping[str, np.ndarray] = field(default_factory=dict)
    factors: Mapping[str, Callable[[Mapping[str, Any]], np.ndarray]] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)

    def rates(self, days_ahead: float, people: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        inputs = {**people, **{name: x.at(days_ahead) for name, x in self.covariates.items()}}
        return {name: at(base, days_ahead) * self.factors[name](inputs) for name, base in self.bases.items()}


@dataclass(frozen=True)
class RecentState:
    """`people` holds each compartment and `rates` each rate, as (days, draws) up to the origin.

    `noise` has a key for each series that the rates were learned from.
    """

    model: Model
    # A number, or one for each draw.
    population: Any
    people: dict[str, np.ndarray]
    rates: dict[str, np.ndarray]
    learned: tuple[str, ...]
    noise: dict[str, Scatter]
    # For each day, the log of the reported over the expected cases.
    residuals: np.ndarray
    observed: Mapping[str, Observation] = field(default_factory=dict)
    # For the renewal equation: each day's imports as a population fraction.
    imports: np.ndarray = field(default_factory=lambda: np.zeros(1))
    # The origin, in the time of the model's formulas.
    day: int = 0
    # The rates that follow a law, and so are not among the `learned`.
    laws: LawsAhead = field(default_factory=LawsAhead)

    def observation(self, series: str) -> Observation:
        return self.observed.get(series, Observation())

    def counted_flows(self, series: str) -> np.ndarray:
        return counted_flows(self.model, INFECTIONS if self.observation(series).from_infection else series)

    def daily(self, series: str) -> np.ndarray:
        """(days, draws) of the events during each day that a cumulative series counts."""
        return dynamics_of(self.model).daily(np.tensordot(self.counted_flows(series), self.flows, 1))

    @cached_property
    def last_state(self) -> np.ndarray:
        """The state of the dynamics at the origin."""
        sources = np.tensordot(infection_flows(self.model), self.flows, 1) / self.population
        with np.errstate(all="ignore"):
            growth = early_growth(self.fractions[1].mean(axis=1))
        imports = self.imports.reshape(len(self.imports), -1)
        return dynamics_of(self.model).state_after(np.array(self.fractions), sources + imports, growth)

    @cached_property
    def fractions(self) -> list[np.ndarray]:
        return [self.people[name] / self.population for name in self.model.compartments]

    @cached_property
    def flows(self) -> np.ndarray:
        """People a day in each flow at the end of each day, as (flows, days, draws)."""
        times = self.day + np.arange(1 - len(self.fractions[0]), 1)[:, None]
        rates = self.model.scaled({TIME: times, **self.rates}, self.population)
        values = self.model.flow_values(self.fractions, rates)
        return self.population * np.array(np.broadcast_arrays(*values))


def from_networks(origin: Origin, joint: bool) -> RecentState:
    """Joint draws from the posterior of the origin's fit, which sees the readings too if `joint`."""
    from pinn_sir.pinn.results.posterior import mix

    fit, plan = origin.fit(joint), origin.plan
    model, days = fit.model, plan.window + 1
    inputs = FitInputs(model, fit.fixed, fit.cases, fit.networks.population, fit.observed, fit.loss)
    sample = {name: values.T[-days:] for name, values in fit.sample(plan.draws, plan.seed).items()}
    laws, held = LawsAhead(), {*fit.fixed}
    if fit.networks.laws:
        laws = _laws_ahead(origin, fit, mix(fit.deviations, plan.draws, plan.seed))
        constants = {name for name, law in fit.networks.laws.items() if not law.inputs}
        # Groups are run together at a rate per contact, which changes even where their own does not.
        held |= {*laws.bases, *constants} - ({model.rate_names[0]} if origin.coupled else set())
    return RecentState(
        model,
        inputs.population,
        {name: sample[name] for name in model.compartments},
        {name: sample[name] for name in model.rate_names},
        tuple(name for name in model.rate_names if name not in held),
        {series: _scatter(origin, fit, series) for series in fit.noise},
        _residuals(fit, origin.main)[-days:],
        {series: _latest_observation(fit, series) for series in fit.observed},
        inputs.imports[-days:],
        len(fit.dates) - 1,
        laws,
    )


def from_differences(origin: Origin) -> RecentState:
    """The reports taken at their word, so that every draw is the same."""
    model, fixed = origin.plan.model, origin.plan.model.fixed_rates(origin.plan.rates)
    table = difference_table(origin.window, model, fixed).iloc[1:]
    shape = len(table), origin.plan.draws
    columns = {name: np.broadcast_to(table[name].to_numpy()[:, None], shape) for name in table.columns}
    return RecentState(
        model,
        origin.cases.require_population(),
        {name: columns[name] for name in model.compartments},
        {name: np.full(shape, fixed[name]) if name in fixed else columns[name] for name in model.rate_names},
        tuple(name for name in model.rate_names if name not in fixed),
        dict.fromkeys(("confirmed",) if "gamma" in fixed else ("confirmed", "removed"), POISSON),
        np.zeros(len(table)),
    )


def _laws_ahead(origin: Origin, fit: Fit, draws: Mapping[str, np.ndarray]) -> LawsAhead:
    """A remainder in time stays where it is on average, and spreads like a random walk."""
    from pinn_sir.pinn.laws.results import base_draws, outside

    networks, rng = fit.networks, np.random.default_rng([origin.plan.seed, 1])
    laws = {name: law for name, law in networks.laws.items() if law.reads}
    if laws and origin.coupled:
        origin.warnings.append(
            f"A forecast of groups does not follow the laws of model.inputs. It carries {', '.join(laws)} "
            "forward like any curve in time. To follow them, use simulate."
        )
        return LawsAhead()
    bases = {}
    for name, law in laws.items():
        past = base_draws(networks, name, draws).T
        shape = origin.horizon, past.shape[1]
        ahead = past[-1] * wander(past.mean(axis=1), shape, rng) if TIME in law.inputs else past[-1:]
        bases[name] = np.concatenate([past[-1:], ahead])
    coming = networks.covariates.iloc[networks.days : networks.days + origin.horizon + 1]
    covariates = {name: column.dropna().to_numpy() for name, column in coming.items()}
    for name, values in covariates.items():
        origin.warnings.append(_assumption(name, values, origin.horizon))
    origin.warnings += outside(networks, covariates)
    factors = {name: partial(law.factor, draws=draws) for name, law in laws.items()}
    timed = {name: Covariate(x, networks.covariates_at.ahead[name]) for name, x in covariates.items()}
    return LawsAhead(bases, factors, timed)


def _assumption(name: str, values: np.ndarray, horizon: int) -> str:
    known = len(values) - 1
    given = f"{name} is taken from the covariates' table, as if it were known in advance"
    if known >= horizon:
        return f"On the days ahead, {given}."
    held = f"{name} is assumed to stay at {values[-1]:.6g}. Add its coming values to the covariates' table."
    return f"For {known} days ahead, {given}. After that, {held}" if known else f"On the days ahead, {held}"


def _latest_observation(fit: Fit, series: str) -> Observation:
    """A fraction that drifts stays where it has come to."""
    fractions = fit.noise[series].more.get("fraction", [fit.observed[series].fraction])
    return replace(fit.observed[series], fraction=float(fractions[-1]))


def _scatter(origin: Origin, fit: Fit, series: str) -> Scatter:
    noise = fit.noise[series]
    if series in origin.counted:
        daily = origin.daily(series)[-3 * WEEK :]
        totals = np.bincount(origin.cases.dates[-len(daily) :].day_of_week, daily)
        # The fit joins days without a report to the next one. The forecast must leave them empty again.
        if len(daily) == 3 * WEEK and totals.min() == 0 and totals.sum() >= _NO_CHANCE_ZEROS:
            return Scatter(noise.dispersion, tuple(totals / totals.mean()))
    # A report of several days is no steadier than the fit found it, so each of its days is noisier.
    return Scatter(noise.dispersion / max(noise.span[-WEEK:].mean(), 1), noise.weekday)


def _residuals(fit: Fit, series: str) -> np.ndarray:
    residuals = np.zeros(len(fit.dates))
    if series in COUNTED and series in fit.noise:
        noise = fit.noise[series]
        day, span, count, mean = noise.day, noise.span, noise.reported, noise.expected
        # A handful of cases, or a day with none, says little about the level.
        offset = 10 * span + 0.02 * mean
        report, covered = days_within((day - span).astype(int), day.astype(int))
        residuals[covered + 1] = np.log((count + offset) / (mean + offset))[report]
    return residuals
