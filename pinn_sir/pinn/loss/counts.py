"""`loss=counts`: reports are negative-binomial around the model's flows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pinn_sir.data.cases import Increments
from pinn_sir.errors import InputError
from pinn_sir.observation.likelihoods import NegativeBinomial
from pinn_sir.observation.noise import Noise, ReportNoise
from pinn_sir.observation.periods import LONGEST_INTERVAL, reporting_periods
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FEWEST_REPORTS, FitInputs
from pinn_sir.pinn.loss.smoothness import RatePrior
from pinn_sir.pinn.loss.total import Term
from pinn_sir.pinn.networks.unknowns import TREND, Unknowns

_FIRST_OVERDISPERSION = 0.1
_LEAST_OVERDISPERSION = 1e-4


@dataclass
class ReportTerm:
    term: Term
    noise: ReportNoise

    @property
    def terms(self) -> list[Term]:
        return [self.term]

    learns_from = terms

    def adapt(self, predictions: np.ndarray, leverages: np.ndarray) -> None:
        self.noise.adapt(predictions[self.term.rows], leverages[self.term.rows])

    def summary(self, predictions: np.ndarray) -> Noise:
        return self.noise.summary(predictions[self.term.rows])


def report_noises(inputs: FitInputs, guess: Mapping[str, np.ndarray]) -> dict[str, ReportTerm]:
    """A likelihood term for each observed series, inside the object that learns its noise."""
    noises = {series: _report_noise(inputs, series, guess) for series in inputs.observed}
    main = "active" if "confirmed" not in noises else "confirmed"
    if len(noises[main].noise.day) < FEWEST_REPORTS - 1 or not noises[main].noise.likelihood.counts.any():
        raise InputError(
            f"{inputs.cases.name}: the series is too short for loss=counts, which needs {FEWEST_REPORTS} "
            f"reports at most {LONGEST_INTERVAL} days apart, with some cases. Give more days."
        )
    return {series: noise for series, noise in noises.items() if len(noise.noise.day)}


def rate_priors(unknowns: Unknowns, noises: Mapping[str, ReportTerm]) -> list[RatePrior]:
    report_days = min(noise.noise.spacing for noise in noises.values())
    transmission = unknowns.model.rate_names[0]
    return [
        RatePrior(name, unknowns.days, name == transmission and TREND in unknowns.heads, report_days)
        for name in unknowns.learned
    ]


def _report_noise(inputs: FitInputs, series: str, guess: Mapping[str, np.ndarray]) -> ReportTerm:
    cases, model = inputs.cases, inputs.model
    observation = inputs.loss.observation
    infected = np.sum([guess[name] for name in model.infected], axis=0)
    week = min(7, inputs.days)
    early_growth = float(np.clip(np.log(infected[week] / infected[0]) / week, -0.1, 0.5))
    least = _LEAST_OVERDISPERSION
    if series == "active":
        days = np.flatnonzero(np.isfinite(cases.series(series)))
        reports = Increments(days, days, cases.series(series)[days].clip(0))
        stencil = grid.of_days(observation.by_report(reports, inputs.days + 1, early_growth))
        quantity: tuple[str, object] = ("stock", model.active)
        least = _anchor_overdispersion(reports.counts) if "confirmed" in inputs.observed else least
    else:
        reports = reporting_periods(cases, series)
        quantity, stencil = (
            ("flow", series),
            grid.of_daily_totals(observation.by_report(reports, inputs.days, early_growth)),
        )
    ones = np.ones(len(reports.counts))
    likelihood = NegativeBinomial(reports.counts, _FIRST_OVERDISPERSION * ones, ones, ones)
    term = Term(f"observed/{series}", {quantity: stencil}, likelihood, logarithmic=True)
    return ReportTerm(term, ReportNoise(likelihood, reports, cases.dates[0].weekday(), least))


def _anchor_overdispersion(active: np.ndarray) -> float:
    """Active counts made from the same reports as the flows carry their noise on, day after day.

    Taken as independent they would drag the rates through every weekend, so they only anchor the level of I.
    """
    jitter = np.abs(np.diff(np.log(active + 1), 2)).mean()
    return float(np.clip(8 * jitter, 0.02, 0.2) ** 2)
