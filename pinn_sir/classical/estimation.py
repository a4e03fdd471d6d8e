"""Fit constant rates, and optionally the initial state, to reported counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.constant_rates import tables
from pinn_sir.classical.constant_rates.diagnostics import estimate_warnings, require_distinct_rates
from pinn_sir.classical.constant_rates.mcmc import Chain, sample
from pinn_sir.classical.constant_rates.optimum import find_optimum
from pinn_sir.classical.constant_rates.problem import RateProblem, build_problem
from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.classical.end_state import end_record
from pinn_sir.classical.simulation_tables import stacked
from pinn_sir.classical.suitability import count_warnings, require_populations, require_series
from pinn_sir.data.cases import Cases, Day
from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.groups import ALL, matched
from pinn_sir.dynamics.model import Model
from pinn_sir.options import checked_keywords, require_mapping, require_whole
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False)
class Estimate(Plottable):
    """What `estimate` returns. `plot()` draws "fit" or, after MCMC, "posterior".

    Attributes:
        estimates: A row for each free rate, `r0` and estimated compartment: `value`, `q05` and `q95`.
        fitted: A row for each count, beside the fitted curve and its bands.
        trajectory: The compartments by day, at the optimum or at the most central MCMC draw.
        draws: A row for each MCMC draw, or None.
        rates: Every rate of that trajectory, per day.
        handover: Its last day, from which `simulate(start_from=...)` goes on.
    """

    estimates: pd.DataFrame
    fitted: pd.DataFrame
    trajectory: pd.DataFrame
    draws: pd.DataFrame | None
    model: Model
    rates: dict[str, float]
    diagnostics: dict[str, Any]
    handover: dict[str, Any]
    warnings: list[str]


@checked_keywords
def estimate(
    cases: Cases | Groups,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | None] | None = None,
    objective: str = EstimateSettings.objective,
    method: str = EstimateSettings.method,
    priors: Mapping[str, Any] | None = None,
    series: str | Sequence[str] | None = None,
    active_from: str = EstimateSettings.active_from,
    start: Day | None = None,
    initial: Mapping[str, float | None] | None = None,
    fit_initial: bool | None = None,
    walkers: int = EstimateSettings.walkers,
    max_steps: int = EstimateSettings.max_steps,
    seed: int = 0,
) -> Estimate:
    """Fit one constant value of each free rate, with 90% intervals.

    Args:
        cases: What `read_cases` returns. Groups share their rates, and each has its own initial state.
        model: A built-in model's name, or a `Model`.
        rates: Rates to fix, per day, such as {"gamma": 0.2}.
        objective: "negative_binomial", "poisson", "least_squares" or "least_absolute_deviation".
        method: "mle", "map" or "mcmc". "auto" is "map" if there are priors, and else "mle".
        priors: On a rate, `r0` or `initial_X`, such as {"r0": {"mean": 2.5, "sd": 0.5}}.
        series: The series to fit. The default is all that both the data and the model report.
        active_from: "confirmed" compares the cumulative count with I, to replicate analyses that did so.
        start: A date before the first row, for the initial state.
        initial: The people in a compartment on the first day, or None to estimate them.
        fit_initial: Whether to estimate the infected of the first day. The default depends on the data.
        walkers: Of the MCMC ensemble.
        max_steps: The most MCMC steps after the warm-up.
        seed: Of the MCMC draws.

    Returns:
        An `Estimate`, with its `estimates`, `fitted`, `trajectory`, `warnings` and `plot()`.

    Example:
        >>> table = pinn_sir.estimate(pinn_sir.read_cases("boarding_school"), objective="poisson").estimates
    """
    require_populations("estimate", cases, groups=True)
    cases, model = matched(cases, resolve_model(model))
    for each in model.strata:
        require_series(each.cases(cases), model.base)
    priors = dict(require_mapping("estimate.priors", priors))
    initial = dict(require_mapping("estimate.initial", initial))
    settings = EstimateSettings(
        objective, method, priors, series, active_from, start, initial, fit_initial, walkers, max_steps
    )
    settings.check()
    seed = require_whole("seed", seed, 0)
    return _estimate(cases, build_problem(cases, model, rates, settings), settings, seed)


def _estimate(cases: Cases | Groups, problem: RateProblem, settings: EstimateSettings, seed: int) -> Estimate:
    # The search tries rates at which the equations overflow, and steps back from them.
    with np.errstate(all="ignore"):
        require_distinct_rates(problem)
        optimum = find_optimum(problem, settings.objective)
        chain = sample(problem, optimum, settings, seed) if settings.method == "mcmc" else None
        if chain is None:
            estimates, fitted = tables.around_optimum(problem, optimum, settings.objective)
            z, sizes, draws = optimum.point.z, optimum.sizes, None
        else:
            estimates, fitted, draws = tables.from_chain(problem, chain)
            z, sizes = _central_draw(chain), chain.sizes
    model, values = problem.unknowns.model, problem.unknowns.values(z)
    warnings = [*model.warnings, *count_warnings("estimate", cases, problem.observed.kinds)]
    warnings += estimate_warnings(problem, optimum, estimates, settings)
    if chain and not chain.converged:
        warnings.append(
            f"MCMC has not converged after {len(chain.z):,} steps, so the intervals are unreliable. "
            "Raise estimate.max_steps, or fix weakly identified rates or give them priors."
        )
    rates, states = {name: values[name] for name in model.rate_names}, problem.solution(z).states.clip(0)
    trajectory = _trajectory(model, problem.dates, states)
    diagnostics = _diagnostics(problem, settings, sizes, chain, (chain or optimum.minimum).converged)
    last_day = end_record(model, problem.unknowns.population, problem.dates, states[-1], rates)
    return Estimate(estimates, fitted, trajectory, draws, model, rates, diagnostics, last_day, warnings)


def _trajectory(model: Model, dates: pd.DatetimeIndex, states: np.ndarray) -> pd.DataFrame:
    names = list(model.base.compartments)
    people = states.reshape(len(dates), -1, len(names)).swapaxes(0, 1)
    tables = {}
    for group, values in zip([ALL, *model.sizes], [people.sum(axis=0), *people], strict=False):
        columns = dict(zip(names, values.T, strict=True))
        tables["fitted", group] = pd.DataFrame({"t": range(len(dates)), "date": dates, **columns})
    return stacked(tables)


def _central_draw(chain: Chain) -> np.ndarray:
    """Medians taken one by one can lie off a curved posterior, so take the draw nearest to them."""
    flat = chain.z.reshape(-1, chain.z.shape[-1])
    return flat[np.square((flat - np.median(flat, axis=0)) / (flat.std(axis=0) + 1e-12)).sum(axis=1).argmin()]


def _diagnostics(
    problem: RateProblem, settings: EstimateSettings, sizes: np.ndarray, chain: Chain | None, converged: bool
) -> dict[str, Any]:
    facts: dict[str, Any] = {"method": settings.method, "objective": settings.objective}
    facts |= {"converged": converged, "series": list(problem.observed.series)}
    if settings.objective != "poisson":
        facts["dispersion"] = dict(zip(problem.observed.series, sizes.tolist(), strict=True))
    if chain:
        facts |= {"steps": len(chain.z), "walkers": chain.z.shape[1], "acceptance": chain.acceptance}
    return facts
