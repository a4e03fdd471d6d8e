"""The observation loss of `loss=counts`: reports are negative-binomial around the model's flows."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pinn_sir.dynamics.renewal import Renewal
from pinn_sir.errors import InputError
from pinn_sir.observation.likelihoods import NegativeBinomial
from pinn_sir.observation.noise import ReportNoise
from pinn_sir.observation.periods import LONGEST_INTERVAL
from pinn_sir.observation.reports import FEWEST_REPORTS
from pinn_sir.observation.series import INFECTIONS, counted_flows, planned_series
from pinn_sir.observation.smoothing import early_growth
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import flow, level, output
from pinn_sir.pinn.loss.term import OBSERVATION, Term
from pinn_sir.pinn.networks.unknowns import FRACTION

_FIRST_OVERDISPERSION = 0.1
_LEAST_OVERDISPERSION = 1e-4


def count_terms(inputs: FitInputs, guess: Mapping[str, np.ndarray]) -> list[Term]:
    """A term for each observed series, which learns its own noise."""
    growth = early_growth(np.sum([guess[name] for name in inputs.model.infected], axis=0))
    terms = [_count_term(inputs, series, growth) for series in inputs.observed]
    counts = inputs.reports[inputs.main].periods.counts
    if len(counts) < FEWEST_REPORTS - 1 or not counts.any():
        raise InputError(
            f"{inputs.cases.name}: the series is too short for loss=counts, which needs {FEWEST_REPORTS} "
            f"reports at most {LONGEST_INTERVAL} days apart, with some cases. Give more days."
        )
    return terms


def noise_of(terms: list[Term]) -> dict[str, ReportNoise]:
    """By series."""
    return {
        term.name.removeprefix("observed/"): term.learner
        for term in terms
        if isinstance(term.learner, ReportNoise)
    }


def _count_term(inputs: FitInputs, series: str, growth: float) -> Term:
    observation, reports, least = inputs.observed[series], inputs.reports[series], _LEAST_OVERDISPERSION
    periods, days = reports.periods, inputs.days
    function = partial(
        flow, counted_flows(inputs.model, INFECTIONS if observation.from_infection else series)
    )
    if inputs.model.level(series):
        function = partial(level, inputs.model.level(series))
        stencil = grid.of_days(observation.by_report(periods, days + 1, growth))
        least = _anchor_overdispersion(periods.counts) if _arrivals_are_seen(inputs, series) else least
    elif isinstance(inputs.model, Renewal):
        on_days = periods._replace(start=periods.start + 1, end=periods.end + 1)
        stencil = grid.of_days(observation.by_report(on_days, days + 1, growth))
    else:
        stencil = grid.of_daily_totals(observation.by_report(periods, days, growth))
    ones = np.ones(len(periods.counts))
    likelihood = NegativeBinomial(periods.counts, _FIRST_OVERDISPERSION * ones, ones, ones)
    # A campaign that starts or stops is no outlier.
    outliers = series not in planned_series(inputs.model)
    noise = ReportNoise(likelihood, reports, inputs.cases.dates[0].weekday(), least, outliers=outliers)
    expected = {function: stencil._replace(weight=stencil.weight * noise.share[stencil.row])}
    # A fraction changes by the day of the report, as a change in testing does.
    middles = grid.at_days((periods.start + periods.end + 1) // 2)
    drift = {partial(output, FRACTION + series): middles} if series in inputs.drifting else {}
    errors = (lambda _: reports.completeness.errors) if reports.late else None
    return Term(OBSERVATION, f"observed/{series}", drift, likelihood, expected, noise, errors)


def _arrivals_are_seen(inputs: FitInputs, series: str) -> bool:
    arriving = counted_flows(inputs.model, series) > 0
    seen = [name for name in inputs.observed if inputs.model.counted_flows(name) @ arriving]
    return bool(seen) or (series == "active" and "confirmed" in inputs.observed)


def _anchor_overdispersion(active: np.ndarray) -> float:
    """Levels made from the same reports as the flows carry their noise on, day after day.

    Taken as independent they would drag the rates through every weekend, so they only anchor the level of I.
    """
    jitter = np.abs(np.diff(np.log(active + 1), 2)).mean()
    return float(np.clip(8 * jitter, 0.02, 0.2) ** 2)
