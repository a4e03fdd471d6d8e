"""Which of a model's flows and compartments each series counts."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import expm

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import CUMULATIVE_SERIES, Model
from pinn_sir.dynamics.next_generation import flow_slopes
from pinn_sir.dynamics.roles import bystanders, infection_flows
from pinn_sir.errors import InputError

# New infections. Cases or active counts reveal them, once the other rates are known.
INFECTIONS = "infections"
# The flow of confirmed cases out of the active compartments.
RESOLVED = "resolved"


def counted_flows(model: Model, series: str) -> np.ndarray:
    """What one person on each flow adds to a series: 1 or 0, or -1 for those who leave a level."""
    if series == INFECTIONS:
        return infection_flows(model)
    if series == RESOLVED:
        return (counted_flows(model, "active") < 0).astype(float)
    if model.level(series):
        return model.stoichiometry @ np.isin(model.compartments, model.level(series))
    return model.counted_flows(series)


def series_weights(model: Model, series: str) -> np.ndarray:
    """Weights on the compartments, then on the flows' running totals, that add up to a series."""
    if model.level(series):
        return np.append(np.isin(model.compartments, model.level(series)), np.zeros(len(model.flows)))
    return np.append(np.zeros(len(model.compartments)), counted_flows(model, series))


def own_series(model: Model) -> list[str]:
    """The series that a model reports beside the cases and their outcomes."""
    return [name for name in model.reported_series if name not in (*CUMULATIVE_SERIES, "active")]


def planned_series(model: Model) -> list[str]:
    """Those of its own series that do not follow the infections, such as doses."""
    planned = [flow.source in (model.compartments[0], *bystanders(model)) for flow in model.flows]
    planned &= infection_flows(model) == 0
    return [name for name in own_series(model) if (counted_flows(model, name) * planned > 0).any()]


def _after_infection(model: Model, rates: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """The flows that an infection enters by, and the (flow, compartment) paces of its course."""
    slopes = flow_slopes(model, model.susceptible_state, model.scaled(rates, np.inf), model.compartments)
    slopes, new = np.nan_to_num(slopes), infection_flows(model)[:, None]
    # Those who are susceptible again are no longer followed.
    slopes[:, 0] = 0
    entering = (new * slopes)[:, np.isin(model.compartments, model.infected)].sum(axis=1)
    return entering / (entering.sum() or 1), (1 - new) * slopes


def course_of_infection(model: Model, rates: Mapping[str, float], growth: float = 1e-12) -> np.ndarray:
    """The days that one infection spends in each compartment, then its chance of taking each flow.

    What happens later is discounted at the rate `growth`.
    """
    entering, onward = _after_infection(model, rates)
    leaving = growth * np.eye(len(model.compartments)) - model.stoichiometry.T @ onward
    days = np.linalg.solve(leaving, entering @ model.stoichiometry)
    return np.append(days, entering + onward @ days).clip(1e-100)


def infection_profiles(
    model: Model, rates: Mapping[str, float], weights: Sequence[np.ndarray], days: int
) -> list[np.ndarray]:
    """What an infection adds to each of the series, by the days since.

    A series is given by its `series_weights`. Only the shape of each profile has a meaning.
    """
    entering, onward = _after_infection(model, rates)
    people, one_day = [entering @ model.stoichiometry], expm(model.stoichiometry.T @ onward)
    for _ in range(days):
        people.append(one_day @ people[-1])
    # By the trapezoid rule, the day of the infection counts half.
    stays = np.array(people).clip(0) * np.append(0.5, np.ones(days))[:, None]
    flows = stays @ onward.T
    flows[0] += entering
    return [np.hstack([stays, flows]) @ each for each in weights]


def per_infection(model: Model, rates: Mapping[str, float], series: str) -> tuple[float, float]:
    """What one infection adds to a series in all (days, for a level), and about how many days later."""
    weights, growth = series_weights(model, series), 0.02
    total = weights @ course_of_infection(model, rates)
    discounted = weights @ course_of_infection(model, rates, growth)
    return float(total), float(np.log(total / discounted) / growth)


def first_bystanders(model: Model, cases: Cases) -> dict[str, float]:
    """The people on the first day in those of the `bystanders` for which a level or the totals tell it."""
    found = {}
    for name in bystanders(model):
        change = model.stoichiometry[:, model.compartments.index(name)]
        totals, levels = [], []
        for series in own_series(model):
            values, signs = cases.series(series), set(change[model.counted_flows(series) > 0])
            if np.isfinite(values).any():
                value = float(values[np.isfinite(values)][0])
                levels += [value] * (model.level(series) == (name,))
                totals += [value * sign for sign in signs if len(signs) == 1 and sign]
        if levels or totals:
            found[name] = max(levels[0] if levels else sum(totals), 0.0)
    return found


def require_kinds(model: Model, cases: Cases) -> None:
    """The file does not say whether a column of the user's own is a level or a total. The model does."""
    for name in (name for name in own_series(model) if name != "admissions" and cases.has(name)):
        counts = cases.increments(name).counts
        if model.level(name) and name in cases.report_days:
            raise InputError(
                f"{cases.name}: {name} is a level in the {model.name} model, but was added up. "
                f"Name its column with +data.series.{name}, not new_{name}."
            )
        if not model.level(name) and -counts[counts < 0].sum() > 0.1 * counts[counts > 0].sum():
            raise InputError(
                f"{cases.name}: {name} rises and falls, but the {model.name} model counts it as a running "
                f"total. If the column holds each report's new count, name it with +data.series.new_{name}. "
                "If it counts people as they stand, declare it among the model's levels."
            )
