"""One estimation problem: the counts, the unknowns, and the cost that joins them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.classical.constant_rates.objectives import Objective
from pinn_sir.classical.constant_rates.observed import ObservedCounts, observed_series
from pinn_sir.classical.constant_rates.parameters import INITIAL, R0, Parameters
from pinn_sir.classical.constant_rates.priors import Prior, read_prior
from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.classical.initial_state import checked_people, first_row, past_cases, whole_state
from pinn_sir.data.cases import Cases, Increments, to_day
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.groups import rows_of, shared_out
from pinn_sir.dynamics.lsoda import Solution, integrate
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import passing_compartments, reinfects, with_sizes
from pinn_sir.errors import InputError
from pinn_sir.observation.identifiability import checked_series, require_sizes
from pinn_sir.observation.series import require_kinds
from pinn_sir.options import require_choice

# People added to every expected count, so that no report is impossible where the model expects none.
_LEAST_EXPECTED = 1e-6
# With fewer active cases than this, chance decides when the outbreak takes off.
_TRUSTED_ACTIVE = 30


class Point(NamedTuple):
    """The expected counts at z, and their derivatives by z."""

    z: np.ndarray
    expected: np.ndarray
    jacobian: np.ndarray


class Quadratic(NamedTuple):
    cost: float
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True)
class RateProblem:
    observed: ObservedCounts
    unknowns: Parameters
    dates: pd.DatetimeIndex
    warnings: tuple[str, ...] = ()
    # The solver's relative error.
    tolerance: float = 1e-8

    @property
    def spare(self) -> int:
        """The counts beyond one for each unknown: the degrees of freedom."""
        return len(self.observed.counts) - len(self.unknowns.names)

    def solution(self, z: np.ndarray, by: tuple[str, ...] = ()) -> Solution:
        model, values, days = self.unknowns.model, self.unknowns.values(z), np.arange(len(self.dates))
        state = np.array([values[name] for name in model.compartments])
        accuracy = {"tolerance": self.tolerance, "resolution": 100 * self.tolerance}
        found = integrate(model, values, state, days, self.unknowns.population, by=by, **accuracy)
        if (state[rows_of(model)] < 0).any():
            found.values[:] = np.nan
        return found

    def expected(self, z: np.ndarray) -> np.ndarray:
        return self._floored(self.solution(z))

    def point(self, z: np.ndarray) -> Point:
        varied = self.unknowns.varied
        found = self.solution(z, varied)
        jacobian = self.observed.expected(found.slopes) @ self.unknowns.slopes(z, varied)
        return Point(z, self._floored(found), jacobian)

    def quadratic(self, point: Point, objective: Objective) -> Quadratic:
        """The cost with the priors, and Gauss-Newton's approximation of it near the point."""
        loss, slope, weight = objective(self.observed.counts, point.expected)
        prior = self.prior(point.z)
        return Quadratic(
            loss.sum() + prior.cost,
            slope @ point.jacobian + prior.gradient,
            (point.jacobian.T * weight) @ point.jacobian + prior.hessian,
        )

    def prior(self, z: np.ndarray) -> Quadratic:
        unknowns = self.unknowns
        values = unknowns.decode(z)
        terms = [
            unknowns.priors.get(name, Prior()).terms(x)
            for name, x in zip(unknowns.names, values, strict=True)
        ]
        cost, slope, weight = np.transpose(terms)
        stretch = values + unknowns.small
        return Quadratic(cost.sum(), slope * stretch, np.diag(weight * stretch**2))

    def _floored(self, found: Solution) -> np.ndarray:
        return np.maximum(self.observed.expected(found.values), 0.0) + _LEAST_EXPECTED


def build_problem(
    cases: Cases | Groups, model: Model, rates: Mapping[str, float | None] | None, settings: EstimateSettings
) -> RateProblem:
    base, parts = model.base, {each: each.cases(cases) for each in model.strata}
    population = sum(part.require_population(reinfection=reinfects(base)) for part in parts.values())
    fixed, earliest = model.fixed_rates(rates), min(part.dates[0] for part in parts.values())
    first = earliest if settings.start is None else to_day(settings.start, "estimate.start")
    if first > earliest:
        raise InputError(
            f"estimate.start is the day of the initial state, so it cannot follow the first row, "
            f"{earliest:%Y-%m-%d}. To leave out early rows, set data.start."
        )
    checked_people("estimate.initial", model, settings.initial)
    initial, counted, warnings = shared_out(model, settings.initial), [], []
    series: dict[str, Increments] = {}
    people: dict[str, float] = {}
    free: list[str] = []
    for each, part in parts.items():
        lead, own = (part.dates[0] - first).days, replace(settings, initial=each.own(initial, base))
        require_kinds(base, part)
        found, doubts = observed_series(part, base, own, lead)
        known, unknown = _initial_people(part if lead == 0 else None, base, found, own)
        require_sizes(base, known, " Or give their numbers in estimate.initial.")
        people, free = people | each.named(known), free + [name + each.suffix for name in unknown]
        series |= {f"{name}/{each.group}" if each.group else name: x for name, x in found.items()}
        warnings += [*doubts, *checked_series(base, part, own.initial)]
        counted.append(past_cases(part, base, fixed) if lead == 0 and own.active_from == "active" else np.nan)
    if not any(name in free or people.get(name) for name in model.infected):
        raise InputError(
            f"Nobody is infected on the first day. Set estimate.initial.{model.active[0]} above 0, "
            "or leave it out and set estimate.fit_initial=true."
        )
    dates = pd.date_range(first, max(part.dates[-1] for part in parts.values()))
    observed = ObservedCounts(model, series, len(dates))
    model = with_sizes(model, whole_state("estimate.initial", model, people, population))
    names = [*(name for name in model.rate_names if name not in fixed), *(INITIAL + name for name in free)]
    if not names:
        raise InputError(
            "Every rate and the initial state are fixed, so there is nothing to estimate. "
            f"Free a rate, as in model.rates.{model.rate_names[0]}=null, or set estimate.fit_initial=true."
        )
    if len(observed.counts) < len(names) + 2:
        raise InputError(
            f"{cases.name} has {len(observed.counts)} counts to fit, too few for {len(names)} unknowns "
            f"({', '.join(names)}). Use more days, or fix some rates with model.rates."
        )
    if R0 in settings.priors and names[0] == model.rate_names[0]:
        names[0] = R0
    priors = {name: read_prior(name, given) for name, given in settings.priors.items()}
    unknowns = Parameters(model, population, tuple(names), fixed, people, tuple(counted), priors)
    _check_priors(unknowns)
    return RateProblem(observed, unknowns, dates, tuple(dict.fromkeys(warnings)))


def _initial_people(
    cases: Cases | None, model: Model, fitted: Collection[str], settings: EstimateSettings
) -> tuple[dict[str, float], list[str]]:
    """The compartments whose initial people are known, and those to estimate. `cases` start on day 0."""
    given = checked_people("estimate.initial", model, settings.initial)
    read = {} if cases is None else first_row(cases, model)
    # Totals that were added up from the file's own reports miss whoever was infected before it begins.
    is_ledger = cases is not None and "active" not in fitted and "confirmed" not in cases.report_days
    trusted = [name for name in read if is_ledger and read[name] >= _TRUSTED_ACTIVE]
    known = {None: trusted, True: [], False: model.compartments}[settings.fit_initial]
    # Those who are in hospital, say, can be estimated only if they, or their departures, are reported.
    seen = {name for series in fitted for name in model.level(series)}
    seen |= {str(flow.source) for flow in model.flows if set(flow.reported_as) & set(fitted)}
    ill = {*model.infected, *seen.intersection(passing_compartments(model))}
    free = [
        name
        for name in model.compartments[1:]
        if name not in given and (name in settings.initial or (name in ill and name not in known))
    ]
    if free and model.compartments[0] in given:
        raise InputError(
            f"estimate.initial.{model.compartments[0]} cannot be fixed while {', '.join(free)} is estimated. "
            "Leave it out, and it takes the rest of the population."
        )
    return {name: value for name, value in (read | given).items() if name not in free}, free


def _check_priors(unknowns: Parameters) -> None:
    transmission = unknowns.model.rate_names[0]
    for name in unknowns.priors:
        if name in unknowns.fixed_rates or (name == R0 and transmission in unknowns.fixed_rates):
            held = transmission if name == R0 else name
            raise InputError(f"estimate.priors.{name} needs {held} to be free. Set model.rates.{held}=null.")
        if name == transmission and R0 in unknowns.priors:
            raise InputError(f"estimate.priors has both r0 and {name}, which set each other. Keep one.")
        require_choice("name in estimate.priors", name, unknowns.reported)
        low, high = unknowns.range_of(name)
        prior = unknowns.priors[name]
        if low >= high or (prior.mean > high and prior.high > high):
            key, value = ("low", low) if low >= high else ("mean", prior.mean)
            raise InputError(
                f"estimate.priors.{name}.{key} is {value:g}, but {name} is at most {high:g}. Lower it."
            )
