"""The tables of an estimate."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pinn_sir.classical.constant_rates.mcmc import Chain, autocorrelation_time, r_hat
from pinn_sir.classical.constant_rates.optimum import Optimum
from pinn_sir.classical.constant_rates.problem import RateProblem
from pinn_sir.classical.constant_rates.profiles import rate_intervals
from pinn_sir.classical.constant_rates.settings import LIKELIHOODS
from pinn_sir.observation import negative_binomial

# The MCMC draws whose curves are solved for the bands.
_BAND_DRAWS = 500


def around_optimum(
    problem: RateProblem, optimum: Optimum, objective: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and the fitted counts with their bands."""
    # The standard errors that a 90% interval spans each way. Only Poisson counts have a known variance.
    critical = float(ndtri(0.95) if objective == "poisson" else stdtrit(problem.spare, 0.95))
    z, mu, jacobian = optimum.point
    values = problem.unknowns.values(z)
    ends = rate_intervals(problem, optimum, critical, profile=objective in LIKELIHOODS)
    rows = [(name, values[name], *ends[name]) for name in problem.unknowns.reported]
    error = np.sqrt(np.maximum(np.sum(jacobian @ optimum.covariance * jacobian, axis=1), 0.0))
    # Square roots keep the band above zero, and finite where next to nothing is expected.
    low, high = (
        np.maximum(np.sqrt(mu) + side * critical * error / np.sqrt(4 * mu), 0) ** 2 for side in (-1, 1)
    )
    fitted = _fitted_table(problem, mu, low, high, error**2, optimum.sizes)
    return pd.DataFrame(rows, columns=["name", "value", "q05", "q95"]), fitted


def from_chain(problem: RateProblem, chain: Chain) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The estimates with their diagnostics, the fitted counts with their bands, and the draws."""
    names, (steps, walkers, _) = list(problem.unknowns.reported), chain.z.shape
    flat = chain.z.reshape(steps * walkers, -1)
    draws = pd.DataFrame([problem.unknowns.values(z) for z in flat], columns=names)
    value, q05, q95 = draws.quantile([0.5, 0.05, 0.95]).to_numpy()
    # Ranks make the diagnostics the same on any scale, however long the tails.
    ranks = draws.rank().to_numpy().reshape(steps, walkers, -1)
    diagnostics = {"ess": np.round(len(flat) / autocorrelation_time(ranks)), "r_hat": r_hat(ranks)}
    estimates = pd.DataFrame({"name": names, "value": value, "q05": q05, "q95": q95, **diagnostics})
    thinned = flat[np.linspace(0, len(flat) - 1, _BAND_DRAWS, dtype=int)]
    curves = np.array([problem.expected(z) for z in thinned])
    middle, low, high = np.quantile(curves, [0.5, 0.05, 0.95], axis=0)
    fitted = _fitted_table(problem, middle, low, high, curves.var(axis=0), chain.sizes)
    step, walker = np.divmod(np.arange(len(flat)), walkers)
    return estimates, fitted, pd.concat([pd.DataFrame({"step": step, "walker": walker}), draws], axis=1)


def _fitted_table(
    problem: RateProblem,
    mu: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    doubt: np.ndarray,
    sizes: np.ndarray,
) -> pd.DataFrame:
    """Reports are predicted by a negative binomial that adds the fit's own variance, `doubt`."""
    observed = problem.observed
    size = np.clip(1 / (1 / sizes[observed.places] + doubt / mu**2), 1e-3, 1e6 * mu)
    start, end, counts = observed.reports
    names, _, groups = np.array([key.partition("/") for key in observed.series])[observed.places].T
    return pd.DataFrame(
        {
            **({"group": groups} if any(groups) else {}),
            "series": names,
            "date": problem.dates[end],
            "days": end - start,
            "observed": counts,
            "fitted": mu,
            "fitted_q05": low,
            "fitted_q95": high,
            "predicted_q05": negative_binomial.quantile(0.05, mu, size),
            "predicted_q95": negative_binomial.quantile(0.95, mu, size),
        }
    )
