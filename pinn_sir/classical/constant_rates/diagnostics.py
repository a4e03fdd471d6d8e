"""Say when the data cannot identify the rates, or the model does not describe the data."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pinn_sir.classical.constant_rates.observed import ObservedCounts
from pinn_sir.classical.constant_rates.optimum import Optimum
from pinn_sir.classical.constant_rates.parameters import INITIAL, R0
from pinn_sir.classical.constant_rates.problem import RateProblem
from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.data.cases import Increments
from pinn_sir.errors import InputError
from pinn_sir.observation.identifiability import rates_to_fix
from pinn_sir.observation.series import own_series

# The length of the noise-free outbreak on which the rates are tested for being distinct, in days.
_IDEAL_DAYS = 40
# A rate is barely identified if its 90% interval spans this factor.
_WIDE_RATIO = 10
# A second peak earns a warning if its log likelihood is within this much of the best.
_RIVAL_GAP = 3


def require_distinct_rates(problem: RateProblem) -> None:
    """Refuse rates that these series could not tell apart even over a whole outbreak without noise."""
    unknowns, model = problem.unknowns, problem.unknowns.model
    shaped = [name for name, prior in unknowns.priors.items() if prior.distribution != "uniform"]
    rates = [name for name in unknowns.names if not name.startswith(INITIAL) and name not in shaped]
    if not rates or rates == [model.rate_names[0]]:
        return
    days, shares = np.arange(1, _IDEAL_DAYS), [each.share for each in model.strata]
    seed, observed = min(shares) * unknowns.population / 100, problem.observed
    series = {name: Increments(days - (not observed.is_level(name)), days, days) for name in observed.series}
    people, no_past = dict.fromkeys(model.infected, seed), (np.nan,) * len(shares)
    seeded = replace(unknowns, fixed_people=people, past_cases=no_past, priors={})
    dates = pd.date_range(problem.dates[0], periods=_IDEAL_DAYS)
    ideal = RateProblem(ObservedCounts(model, series, _IDEAL_DAYS), seeded, dates)
    # Unequal values, since equal rates can hide a difference between them.
    generic = {
        name: seed if name.startswith(INITIAL) else 0.9 / (1 + 2.3 * i)
        for i, name in enumerate(unknowns.names)
    }
    jacobian = ideal.point(seeded.encode(generic | {R0: 2.5})).jacobian
    if not np.isfinite(jacobian).all():
        return
    columns = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-6 * np.linalg.norm(jacobian))
    kept: list[int] = []
    for index in (unknowns.names.index(name) for name in rates):
        if np.linalg.svd(columns[:, [*kept, index]], compute_uv=False)[-1] > 1e-5:
            kept.append(index)
    lost = [name for name in rates if unknowns.names.index(name) not in kept]
    if lost:
        raise InputError(
            f"From {' and '.join(observed.kinds)} counts alone, the {model.name} model cannot "
            f"identify {', '.join(lost)}. {_cure(lost)}"
        )


def estimate_warnings(
    problem: RateProblem, optimum: Optimum, table: pd.DataFrame, settings: EstimateSettings
) -> Iterator[str]:
    yield from problem.warnings
    if not optimum.minimum.converged:
        yield "The search for the best rates did not settle. Fix some of them with model.rates."
    if settings.active_from != "active":
        yield (
            "The cumulative confirmed count is compared with the number now infectious, and its rows are "
            "taken as independent. This serves to replicate such an analysis; its intervals are too narrow."
        )
    if any(rival.shape.cost < optimum.minimum.shape.cost + _RIVAL_GAP for rival in optimum.rivals):
        others = [name for name in problem.unknowns.model.rate_names[1:] if name in problem.unknowns.names]
        yield f"Quite different rates fit almost as well, at a second peak. {_cure(others[:1])}"
    yield from _weak_rates(problem, table)
    yield from _misfit(problem, optimum, settings.objective)


def _cure(names: list[str]) -> str:
    keys = " ".join(f"model.rates.{name}=VALUE" for name in names)
    return f"Set {keys} from what is known of the disease, or give a prior with estimate.priors."


def _weak_rates(problem: RateProblem, table: pd.DataFrame) -> Iterator[str]:
    unknowns, model = problem.unknowns, problem.unknowns.model
    ends = zip(table["name"], table["q05"], table["q95"], strict=True)
    rows = [row for row in ends if row[0] in model.rate_names and row[0] not in unknowns.priors]
    weak = {}
    for name, low, high in rows:
        limit = unknowns.range_of(name)[1]
        at_limit = high >= 0.999 * limit
        if at_limit or not high < _WIDE_RATIO * low:
            weak[name] = f"{name} ({low:.3g} to {high:.3g})"
        if at_limit and unknowns.can_exceed(name):
            yield (
                f"The search for {name} stopped at its limit of {limit:g}. If it can be larger, say how "
                f"large with estimate.priors.{name}.high=VALUE."
            )
    others = [name for name, _, _ in rows if name != model.rate_names[0]]
    series = problem.observed.kinds
    told = {*own_series(model)} & {*series} and not rates_to_fix(model, unknowns.fixed_rates, series)
    if weak:
        spans, to_fix = ", ".join(weak.values()), [name for name in weak if name in others] or others
        yield f"The data barely identify {spans}. {_cure(to_fix) if to_fix else 'Use more days.'}"
    elif others and not {"active", "recovered", "removed"} & {*series} and not told:
        yield (
            "Without recoveries or active counts, the length of infection comes only from the way that the "
            "susceptibles run out. That holds if every infection is reported and nothing else changed. "
            f"{_cure(others)}"
        )


def _misfit(problem: RateProblem, optimum: Optimum, objective: str) -> Iterator[str]:
    observed = problem.observed
    residuals = (observed.counts - optimum.point.expected) / np.sqrt(optimum.variance + 1)
    drifting = [
        name for i, name in enumerate(observed.series) if _runs_together(residuals[observed.places == i])
    ]
    if drifting:
        yield (
            f"The {', '.join(drifting)} counts stay above or below the fit for days on end, so constant "
            "rates describe them poorly and the intervals are too narrow. Try fewer days (data.start, "
            "data.end), pinn-sir phases or pinn-sir fit."
        )
    scatter = residuals @ residuals / problem.spare
    if objective == "poisson" and scatter > 1 + 3 * np.sqrt(2 / problem.spare):
        yield (
            f"The counts have {scatter:,.1f} times the Poisson variance, so the intervals are too narrow. "
            "Set estimate.objective=negative_binomial."
        )


def _runs_together(residuals: np.ndarray) -> bool:
    """Whether neighbours are alike beyond chance. Misses far below the counting noise do not matter."""
    clipped = np.clip(residuals, -2, 2)
    power = clipped @ clipped
    least_correlation = max(0.35, 2.5 / np.sqrt(len(clipped)))
    return power > 0.05 * len(clipped) and clipped[1:] @ clipped[:-1] > power * least_correlation
