"""The observation loss of `loss=counts`: reports are negative-binomial around the model's flows."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pinn_sir.data.cases import Increments
from pinn_sir.errors import InputError
from pinn_sir.observation.likelihoods import NegativeBinomial
from pinn_sir.observation.noise import ReportNoise
from pinn_sir.observation.periods import LONGEST_INTERVAL, reporting_periods
from pinn_sir.observation.series import counted_flows
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FEWEST_REPORTS, FitInputs
from pinn_sir.pinn.loss.state import flow, stock
from pinn_sir.pinn.loss.term import OBSERVATION, Function, Term

_FIRST_OVERDISPERSION = 0.1
_LEAST_OVERDISPERSION = 1e-4


def count_terms(inputs: FitInputs, guess: Mapping[str, np.ndarray]) -> list[Term]:
    """A term for each observed series, which learns its own noise."""
    infected = np.sum([guess[name] for name in inputs.model.infected], axis=0)
    week = min(7, inputs.days)
    early_growth = float(np.clip(np.log(infected[week] / infected[0]) / week, -0.1, 0.5))
    terms = [_count_term(inputs, series, early_growth) for series in inputs.observed]
    counts = noise_of(terms)["confirmed" if "confirmed" in inputs.observed else "active"].likelihood.counts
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


def _count_term(inputs: FitInputs, series: str, early_growth: float) -> Term:
    cases, observation, least = inputs.cases, inputs.loss.observation, _LEAST_OVERDISPERSION
    function: Function
    if series == "active":
        days = np.flatnonzero(np.isfinite(cases.series(series)))
        reports = Increments(days, days, cases.series(series)[days].clip(0))
        function = partial(stock, inputs.model.active)
        stencil = grid.of_days(observation.by_report(reports, inputs.days + 1, early_growth))
        least = _anchor_overdispersion(reports.counts) if "confirmed" in inputs.observed else least
    else:
        reports = reporting_periods(cases, series)
        function = partial(flow, counted_flows(inputs.model, series))
        stencil = grid.of_daily_totals(observation.by_report(reports, inputs.days, early_growth))
    ones = np.ones(len(reports.counts))
    likelihood = NegativeBinomial(reports.counts, _FIRST_OVERDISPERSION * ones, ones, ones)
    noise = ReportNoise(likelihood, reports, cases.dates[0].weekday(), least)
    return Term(OBSERVATION, f"observed/{series}", {function: stencil}, likelihood, True, noise)


def _anchor_overdispersion(active: np.ndarray) -> float:
    """Active counts made from the same reports as the flows carry their noise on, day after day.

    Taken as independent they would drag the rates through every weekend, so they only anchor the level of I.
    """
    jitter = np.abs(np.diff(np.log(active + 1), 2)).mean()
    return float(np.clip(8 * jitter, 0.02, 0.2) ** 2)
