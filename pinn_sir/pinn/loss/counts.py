"""The observation loss of `loss=counts`: each report has a likelihood about what the model expects."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from torch import Tensor

from pinn_sir.data.measurements.checks import floor_of
from pinn_sir.errors import InputError
from pinn_sir.observation.noise import LEAST_SHARE
from pinn_sir.observation.periods import LONGEST_INTERVAL
from pinn_sir.observation.reports import FEWEST_REPORTS
from pinn_sir.observation.smoothing import early_growth
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import State, flow, level, output
from pinn_sir.pinn.loss.term import OBSERVATION, SMOOTHNESS, Term, squares
from pinn_sir.pinn.networks.unknowns import FRACTION, Unknowns
from pinn_sir.pinn.series import Series

_BACKGROUND = "_background/"
# The level from other causes is about this share of the lowest level seen, within so much in logs.
_BACKGROUND_SHARE = 0.1
_BACKGROUND_SPREAD = 1.0
# The same where the series rests on a floor. Tuned on five simulated series, one of them with no background.
_FLOOR_SHARE = 0.9
_FLOOR_SPREAD = 0.3
# A level that the user gives holds within so much in logs.
_GIVEN_SPREAD = 0.05

# From a series, the days and the growth before them, to the sums of its flow that its reports expect.
FlowSums = Callable[[Series, int, float], grid.Stencil]


def count_terms(inputs: FitInputs, guess: Mapping[str, np.ndarray], flow_sums: FlowSums) -> list[Term]:
    """A term for each observed series, whose likelihood learns its own noise."""
    counts = inputs.reports[inputs.main].periods.counts
    if len(counts) < FEWEST_REPORTS - 1 or not counts.any():
        raise InputError(
            f"{inputs.cases.name}: the series is too short for loss=counts, which needs {FEWEST_REPORTS} "
            f"reports at most {LONGEST_INTERVAL} days apart, with some cases. Give more days."
        )
    growth = early_growth(np.sum([guess[name] for name in inputs.model.infected], axis=0))
    return [_term(inputs, series, growth, flow_sums) for series in inputs.series.values()]


def background_terms(inputs: FitInputs, unknowns: Unknowns) -> list[Term]:
    """Declare the log of each series' level from other causes, and give its prior."""
    terms = []
    for name, series in inputs.series.items():
        if series.has_background:
            lowest = inputs.smoothed(name, inputs.loss.preset.guess_days).min()
            usual, spread = np.log(_BACKGROUND_SHARE * lowest), _BACKGROUND_SPREAD
            if (given := inputs.loss.series[name].background) is not None:
                usual, spread = np.log(given + 1e-6 * lowest), _GIVEN_SPREAD
            elif floor := floor_of(inputs.cases.readings[name]):
                usual, spread = np.log(_FLOOR_SHARE * floor), _FLOOR_SPREAD
            unknowns.parameters.declare(_BACKGROUND + name, usual)
            parts = {_BACKGROUND + name: grid.at_points(np.zeros(1, int))}
            terms.append(squares(SMOOTHNESS, f"background/{name}", parts, spread, usual))
    return terms


def _background(series: str, state: State) -> Tensor:
    return state.parameters[_BACKGROUND + series][:, 0].exp()


def _term(inputs: FitInputs, series: Series, growth: float, flow_sums: FlowSums) -> Term:
    days, reports, likelihood = inputs.days, series.reports, series.likelihood()
    if series.level:
        source = partial(level, series.level)
        sums = grid.of_days(series.observation.by_report(reports.periods, days + 1, growth))
    else:
        source = partial(flow, series.weights[len(inputs.model.compartments) :])
        sums = flow_sums(series, days, growth)
    share = np.maximum(reports.completeness.share, LEAST_SHARE)
    expected = {source: sums._replace(weight=sums.weight * share[sums.row])}
    if series.has_background:
        start, end, _ = reports.periods
        expected[partial(_background, series.name)] = grid.at_days(end)._replace(weight=1.0 * (end - start))
    # A fraction changes by the day of the report, as a change in testing does.
    middles = grid.at_days((reports.periods.start + reports.periods.end + 1) // 2)
    drift = {partial(output, FRACTION + series.name): middles} if series.drifts else {}
    errors = (lambda _: reports.completeness.errors) if reports.late else None
    return Term(OBSERVATION, f"observed/{series.name}", drift, likelihood, expected, likelihood, errors)
