"""Fit constant rates, and optionally the initial state, to reported counts."""

from collections.abc import Mapping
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
from pinn_sir.classical.end_state import Handover
from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_whole
from pinn_sir.plotting import Plottable


@dataclass(frozen=True, eq=False)
class Estimate(Plottable):
    """`estimates` has a row an unknown, `fitted` a row a count, and `draws` a row an MCMC draw.

    `rates`, `trajectory` and `handover` are those of one curve: the optimum, or the most central draw.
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


def estimate(
    cases: Cases,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | None] | None = None,
    seed: int = 0,
    **options: Any,
) -> Estimate:
    """Estimate what `rates` does not fix, with 90% intervals. The options are the `estimate.*` keys."""
    if not isinstance(cases, Cases):
        raise InputError(f"cases is a {type(cases).__name__}. Read it first, with pinn_sir.read_cases.")
    settings = build(EstimateSettings, options)
    settings.check()
    seed = require_whole("seed", seed, 0)
    problem = build_problem(cases, resolve_model(model), rates, settings)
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
            z, sizes = _central_draw(chain), np.median(chain.sizes, axis=(0, 1))
    diagnostics: dict[str, Any] = {"method": settings.method, "objective": settings.objective}
    diagnostics |= {
        "converged": (chain or optimum.minimum).converged,
        **_details(problem, settings, sizes, chain),
    }
    warnings = list(estimate_warnings(problem, optimum, estimates, settings))
    if chain and not chain.converged:
        warnings.append(
            f"MCMC has not converged after {len(chain.z):,} steps, so the intervals are unreliable. "
            "Raise estimate.max_steps, or fix weakly identified rates or give them priors."
        )
    trajectory, last = _curve(problem, z)
    return Estimate(
        estimates, fitted, trajectory, draws, last.model, last.rates, diagnostics, last.record(), warnings
    )


def _central_draw(chain: Chain) -> np.ndarray:
    """Medians taken one by one can lie off a curved posterior, so take the draw nearest to them."""
    flat = chain.z.reshape(-1, chain.z.shape[-1])
    return flat[np.square((flat - np.median(flat, axis=0)) / (flat.std(axis=0) + 1e-12)).sum(axis=1).argmin()]


def _details(
    problem: RateProblem, settings: EstimateSettings, sizes: np.ndarray, chain: Chain | None
) -> dict[str, Any]:
    details: dict[str, Any] = {"series": list(problem.observed.series)}
    if settings.objective != "poisson":
        details["dispersion"] = dict(zip(problem.observed.series, sizes.tolist(), strict=True))
    if chain:
        details |= {"steps": len(chain.z), "walkers": chain.z.shape[1], "acceptance": chain.acceptance}
    return details


def _curve(problem: RateProblem, z: np.ndarray) -> tuple[pd.DataFrame, Handover]:
    model, values = problem.unknowns.model, problem.unknowns.values(z)
    people = dict(zip(model.compartments, np.maximum(problem.solution(z).states.T, 0.0), strict=True))
    trajectory = pd.DataFrame(
        {"scenario": "fitted", "t": range(len(problem.dates)), "date": problem.dates, **people}
    )
    state = {name: float(curve[-1]) for name, curve in people.items()}
    rates = {name: values[name] for name in model.rate_names}
    return trajectory, Handover(model, problem.unknowns.population, problem.dates[-1], state, rates)
