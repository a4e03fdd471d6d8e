"""Draws from the posterior by emcee's ensemble sampler, with checks of convergence."""

from dataclasses import dataclass, replace
from functools import partial

import emcee
import numpy as np

from pinn_sir.classical.constant_rates.objectives import POISSON_SIZE, SMALLEST_SIZE
from pinn_sir.classical.constant_rates.optimum import Optimum
from pinn_sir.classical.constant_rates.problem import RateProblem
from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.observation.negative_binomial import log_likelihood

# A chain must be this many autocorrelation times long, as emcee advises.
_AUTOCORRELATION_TIMES = 50
# The largest Gelman-Rubin ratio of a chain that has converged.
_LARGEST_R_HAT = 1.02
# Steps between two checks of convergence, and in each of the two rounds of the warm-up.
_BLOCK = 100
# A size k is sampled as u = log(1 + k^-½ / _SMALL_SCATTER), which puts Poisson counts at u = 0.
_SMALL_SCATTER = 0.02
# The degrees of freedom of the Student's t from which independent proposals are drawn.
_TAIL_DEGREES = 5


@dataclass(frozen=True)
class Chain:
    """`z` is (steps, walkers, unknowns), after the warm-up. `sizes` has the median for each series."""

    z: np.ndarray
    sizes: np.ndarray
    acceptance: float
    converged: bool


def sample(problem: RateProblem, optimum: Optimum, settings: EstimateSettings, seed: int) -> Chain:
    """Warm up, then run until the chain has converged or has taken `max_steps`."""
    posterior = _Posterior(replace(problem, tolerance=1e-7), settings.objective == "negative_binomial")
    random = np.random.RandomState(np.random.MT19937(seed))
    walkers = posterior.starts(optimum, settings.walkers, random)
    state = emcee.State(walkers, random_state=random.get_state())
    moves = [(emcee.moves.DEMove(), 1.0)]
    for _ in range(2):
        sampler = emcee.EnsembleSampler(*walkers.shape, posterior, moves=moves)
        state = sampler.run_mcmc(state, _BLOCK, skip_initial_state_check=True)
        # Independent proposals, shaped like the draws so far, mix quickly. Differential evolution
        # reaches the parts of the posterior that their shape misses.
        seen = sampler.get_chain(discard=_BLOCK // 2, flat=True)
        shape = np.linalg.cholesky(np.atleast_2d(np.cov(seen.T)) + 1e-14 * np.eye(seen.shape[1]))
        independent = emcee.moves.MHMove(partial(_student_proposal, seen.mean(axis=0), shape))
        moves = [(emcee.moves.DEMove(), 0.3), (independent, 0.7)]
    sampler = emcee.EnsembleSampler(*walkers.shape, posterior, moves=moves)
    converged = False
    while not converged and sampler.iteration < settings.max_steps:
        steps = min(_BLOCK, settings.max_steps - sampler.iteration)
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chain = sampler.get_chain()
        long_enough = _AUTOCORRELATION_TIMES * autocorrelation_time(chain).max() <= len(chain)
        converged = bool(long_enough and r_hat(chain).max() <= _LARGEST_R_HAT)
    z, sizes = posterior.split(chain)
    return Chain(z, np.median(sizes, axis=(0, 1)), float(sampler.acceptance_fraction.mean()), converged)


def autocorrelation_time(chain: np.ndarray) -> np.ndarray:
    """In steps, for each quantity of a (steps, walkers, quantities) chain. NaN if one never moves."""
    with np.errstate(all="ignore"):
        return np.maximum(emcee.autocorr.integrated_time(chain, tol=0), 1.0)


def r_hat(chain: np.ndarray) -> np.ndarray:
    """Gelman and Rubin's ratio over the two halves of every walker."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[-half:]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        return np.sqrt((half - 1) / half + between / within)


@dataclass(frozen=True)
class _Posterior:
    """An unknown without a prior is uniform in z within its limits."""

    problem: RateProblem
    overdispersed: bool

    def __call__(self, position: np.ndarray) -> float:
        unknowns, observed = self.problem.unknowns, self.problem.observed
        (low, high), (z, sizes) = unknowns.limits, self.split(position)
        u = position[len(z) :]
        if (z < low).any() or (z > high).any() or (u < 0).any() or (sizes < SMALLEST_SIZE).any():
            return -np.inf
        # A density in x or in k^-½ gains the slope of that change of variable, which is e^z or e^u.
        density = z @ [name in unknowns.priors for name in unknowns.names] + u.sum() - np.sum(sizes**-0.5)
        density += log_likelihood(observed.counts, self.problem.expected(z), sizes[observed.places])
        density -= self.problem.prior(z).cost if unknowns.priors else 0.0
        return density if np.isfinite(density) else -np.inf

    def split(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, u = np.split(positions, [len(self.problem.unknowns.names)], axis=-1)
        if not self.overdispersed:
            return z, np.full((*z.shape[:-1], len(self.problem.observed.series)), POISSON_SIZE)
        return z, 1 / ((_SMALL_SCATTER * np.expm1(np.minimum(u, 20))) ** 2 + 1 / POISSON_SIZE)

    def starts(self, optimum: Optimum, walkers: int, random: np.random.RandomState) -> np.ndarray:
        """Points scattered around the optimum, each drawn in until it is plausible."""
        u = np.log1p(optimum.sizes**-0.5 / _SMALL_SCATTER) if self.overdispersed else np.empty(0)
        low, high = self.problem.unknowns.limits
        centre = np.concatenate([np.clip(optimum.point.z, low + 1e-6, high - 1e-6), u + 1e-6])
        count = max(walkers, 3 * len(centre))
        variances, directions = np.linalg.eigh(optimum.covariance)
        offsets = random.standard_normal((count, len(centre)))
        offsets[:, : len(low)] = offsets[:, : len(low)] * np.sqrt(np.clip(variances, 0, 1)) @ directions.T
        offsets[:, len(low) :] *= 0.2
        low, high = np.append(low, 0 * u), np.append(high, np.inf + u)
        least = self(centre) - 5 * len(centre)
        for offset in offsets:
            offset[(centre + offset < low) | (centre + offset > high)] *= -1
            while self(centre + offset) < least:
                offset /= 2
        return centre + offsets


def _student_proposal(
    centre: np.ndarray, shape: np.ndarray, positions: np.ndarray, random: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Fresh draws from a multivariate t, and the log ratio of its densities at the old and new positions."""
    stretch = np.sqrt(_TAIL_DEGREES / random.chisquare(_TAIL_DEGREES, (len(positions), 1)))
    new = random.standard_normal(positions.shape) * stretch
    old = np.linalg.solve(shape, (positions - centre).T).T
    far_new, far_old = (np.log1p(np.sum(x**2, axis=1) / _TAIL_DEGREES) for x in (new, old))
    return centre + new @ shape.T, (far_new - far_old) * (_TAIL_DEGREES + len(centre)) / 2
