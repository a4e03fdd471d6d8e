"""Whether the observed series can tell the free rates apart, and where the people start."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, Model
from pinn_sir.dynamics.next_generation import flow_slopes
from pinn_sir.dynamics.roles import bystanders, separate_susceptibles, susceptibles
from pinn_sir.errors import InputError
from pinn_sir.observation.series import (
    RESOLVED,
    counted_flows,
    first_bystanders,
    own_series,
    series_weights,
)

TYPICAL_RATE = 0.1
# Per day. A series shows so quick a change in a rate only faintly unless it counts that rate's own flow.
_PACE = 3.0
_LEAST_SENSITIVITY = 1e-10
# A cure is worth naming if it leaves the other rates this clear, beside the best cure.
_USEFUL_SHARE = 0.2


def typical_rates(model: Model, fixed: Mapping[str, float]) -> dict[str, float]:
    return {TIME: 30.0, **dict.fromkeys(model.rate_names, TYPICAL_RATE), **fixed}


def _typical_state(model: Model) -> list[float]:
    return [0.9, *np.linspace(0.01, 0.02, len(model.compartments) - 1)]


def elasticities(
    model: Model, fixed: Mapping[str, float], series: Sequence[str | np.ndarray], rates: Sequence[str]
) -> np.ndarray:
    """The relative change of each series, or sum of flows, (row) with each rate (column) at one moment."""
    rows = [counted_flows(model, name) if isinstance(name, str) else name for name in series]
    counted, state = np.reshape(rows, (len(series), len(model.flows))), _typical_state(model)
    base = typical_rates(model, fixed)

    def flows(values: Mapping[str, float]) -> np.ndarray:
        return counted @ np.array(model.flow_values(state, model.scaled(values, 1.0))) + 1e-300

    changes = [
        np.log(flows({**base, name: base[name] * 1.001}) / flows(base)) / np.log(1.001) for name in rates
    ]
    return np.array(changes).reshape(len(rates), len(series)).T


def sensitivities(
    model: Model, fixed: Mapping[str, float], series: Collection[str], rates: Sequence[str]
) -> np.ndarray:
    """The relative response of each series (row) to a change over days in each rate (column).

    This is the transfer matrix of the linearised model, so it holds what a rate does through the compartments
    too. Rates that vary in time can be told apart only if its columns are independent.
    """
    # Unequal values, since equal rates can hide a difference between them.
    values = typical_rates(model, fixed) | {name: 0.2 / (1 + 0.13 * i) for i, name in enumerate(rates)}
    free = {rate.name: 1e4 for rate in model.rates if rate.name in rates and rate.domain == PEOPLE_PER_DAY}
    state, scaled, count = _typical_state(model), model.scaled(values | free, 1e6), len(model.compartments)
    slopes = np.nan_to_num(flow_slopes(model, state, scaled, [*model.compartments, *rates]))
    by_people = slopes[:, :count]
    by_rates = slopes[:, count:] * [scaled[model.rate_names.index(name)] for name in rates]
    effects = model.stoichiometry.T
    people = np.linalg.lstsq(_PACE * np.eye(count) - effects @ by_people, effects @ by_rates, rcond=None)[0]
    weights = np.reshape([series_weights(model, name) for name in series], (len(series), sum(effects.shape)))
    sizes = weights @ np.append(state, model.flow_values(state, scaled))
    return (
        weights @ np.vstack([people, by_rates + by_people @ people]) / np.where(sizes, sizes, np.inf)[:, None]
    )


def informative_series(model: Model, observed: Collection[str]) -> list[str]:
    """The flows that the observed series measure directly, beside INFECTIONS."""
    series = [name for name in observed if name != "confirmed" and not model.level(name)]
    if "confirmed" in observed and "active" in observed and not {"removed", "recovered"} & set(observed):
        series.append(RESOLVED)
    return series


def rates_to_fix(
    model: Model, fixed: Mapping[str, float], observed: Collection[str]
) -> list[tuple[str, ...]]:
    """The smallest sets of rates whose fixing would identify the others. Empty if all are identified."""
    free = [name for name in model.rate_names[1:] if name not in fixed]
    if not free:
        return []
    if "confirmed" in observed and {"removed", "recovered"} & set(observed):
        # The active count is then their balance, whatever else the model lets happen to a case.
        observed = [name for name in observed if name != "active"]
    # Transmission is never the rate to fix, but it takes up a series unless it is fixed already.
    rates = [name for name in model.rate_names if name not in fixed]
    matrix = sensitivities(model, fixed, observed, rates)
    lacking = len(rates) - int((np.linalg.svd(matrix, compute_uv=False) > _LEAST_SENSITIVITY).sum())
    if not 0 < lacking <= len(free):
        return [tuple(free)] if lacking else []
    clarity = {
        chosen: np.linalg.svd(matrix[:, [x not in chosen for x in rates]], compute_uv=False).min(
            initial=np.inf
        )
        for chosen in combinations(free, lacking)
    }
    return [chosen for chosen, value in clarity.items() if value >= _USEFUL_SHARE * max(clarity.values())]


def require_identifiable(
    model: Model, fixed: Mapping[str, float], observed: Collection[str], place: str
) -> None:
    cures = rates_to_fix(model, fixed, observed)
    if not cures:
        return
    # Later rates tend to be the minor ones, which are the easier to give a value.
    cure = cures[-1]
    domains = {rate.name: rate.domain for rate in model.rates}
    example = " ".join(f"model.rates.{name}={_example(model, name, domains[name])}" for name in cure)
    recoveries = {"removed", "recovered"} & set(observed) or {"confirmed", "active"} <= set(observed)
    absent = [name for name in own_series(model) if name not in observed]
    more = f" Or give the {' or '.join(absent)}: {_how_to_give(model, absent[0])}." if absent else ""
    opening = "the" if recoveries or own_series(model) else "there are no usable recoveries, and the"
    raise InputError(
        f"{place}: {opening} series at hand "
        f"({', '.join(observed)}) cannot identify every rate of the {model.name} model. "
        f"Fix {', or '.join(' and '.join(names) for names in reversed(cures))}, for example {example} "
        f"(in Python, rates={{...}}). A rate of 0.2 a day is a mean stay of 5 days.{more}"
    )


def _example(model: Model, name: str, domain: str) -> float:
    """A rate that only splits a flow, or leads to death, is small. Any other is about one in five days."""
    on_deaths, on_recoveries = elasticities(model, {}, ["deaths", "recovered"], [name])[:, 0]
    return 0 if domain == PEOPLE_PER_DAY else 0.002 if on_deaths > max(on_recoveries, 0) + 0.01 else 0.2


def residents(model: Model) -> tuple[str, ...]:
    """The compartments that make up the population: not those of mosquitoes, whose cases nobody reports."""
    reported = {flow.target for flow in model.flows if "confirmed" in flow.reported_as}
    apart = [
        group for group in model.groups[1:] if {*group} & {*susceptibles(model)} and not reported & {*group}
    ]
    return tuple(name for name in model.compartments if not any(name in group for group in apart))


def require_sizes(model: Model, known: Collection[str] = (), other_cure: str = "") -> None:
    """Refuse groups that were declared by hand, unless the people in each are `known`."""
    if lost := [name for name in separate_susceptibles(model) if name not in known]:
        raise InputError(
            f"The {model.name} model has susceptibles in {', '.join(lost)} who do not come from "
            f"{model.compartments[0]}. Nothing gives their number, or says which reports are theirs, so the "
            "starting values cannot be determined. Declare one group, and stratify it with "
            f"data.columns.group, data.population=FILE and model.contacts.{other_cure}"
        )


def checked_series(model: Model, cases: Cases, given: Collection[str] = ()) -> Iterator[str]:
    """Warnings on what a model needs from the data and does not find. `given` compartments are known."""
    for name in own_series(model):
        if not cases.has(name):
            cure = _how_to_give(model, name)
            yield f"The {model.name} model reports {name}, which the data lack. To use them, {cure}."
    if lost := [name for name in bystanders(model) if name not in (*given, *first_bystanders(model, cases))]:
        yield (
            f"No series determines who is in {', '.join(lost)} on {cases.dates[0]:%Y-%m-%d}, so nobody is "
            f"taken to have come there from {model.compartments[0]} before. If some had, "
            f"{model.rate_names[0]} is too low. Report the flow into it, or declare it as a level, and give "
            "that column."
        )


def _how_to_give(model: Model, series: str) -> str:
    if series == "admissions":
        return "name the column with data.columns.new_admissions=HEADER"
    key = series if model.level(series) else f"new_{series}"
    return f'name the column with +data.series.{key}=HEADER (in Python, series={{"{key}": ...}})'
