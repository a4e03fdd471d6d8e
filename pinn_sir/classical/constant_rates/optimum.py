"""Find the best unknowns: a coarse search, the likelihood's peak, then any other objective from there."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pinn_sir.classical.constant_rates import objectives
from pinn_sir.classical.constant_rates.minimise import Minimum, Spring, minimise
from pinn_sir.classical.constant_rates.objectives import POISSON_SIZE, Objective
from pinn_sir.classical.constant_rates.parameters import INITIAL, R0
from pinn_sir.classical.constant_rates.problem import Point, RateProblem
from pinn_sir.classical.constant_rates.settings import LIKELIHOODS
from pinn_sir.dynamics.roles import with_r0
from pinn_sir.errors import InputError
from pinn_sir.observation import negative_binomial

# The first guesses are a grid of these reproduction numbers and these rates per day.
_TRIAL_R0 = (0.7, 1.3, 2.0, 3.5, 8.0)
_TRIAL_RATES = (0.03, 0.12, 0.45)
# The search starts from at most this many of the best guesses.
_MOST_STARTS = 4
# The most times that the rates and the dispersions are fitted in turn.
_SIZE_ROUNDS = 8
# A rate whose standard error in logs is above this may have a second peak.
_LOOSE = 0.03
# How far to each side that peak is looked for, in logs.
_FAR = 2.0
# The search stops when a step promises less log likelihood than this.
_TOLERANCE = 1e-6
# The ODE solver's relative error during the coarse search.
_ROUGH_TOLERANCE = 1e-4
# Keeps a covariance finite along directions that the data say nothing about.
RIDGE = 1e-4


@dataclass(frozen=True)
class Optimum:
    """`sizes` holds the negative binomial's k for each series, and `variance` that of each count."""

    minimum: Minimum
    objective: Objective
    sizes: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray
    # Lower peaks of the likelihood.
    rivals: tuple[Minimum, ...] = ()

    @property
    def point(self) -> Point:
        return self.minimum.point


def find_optimum(problem: RateProblem, objective: str) -> Optimum:
    overdispersed = objective != "poisson"
    likeliest = _likeliest(problem, _rough_fit(problem), overdispersed=overdispersed)
    peaks = sorted([likeliest.minimum, *_other_peaks(problem, likeliest)], key=lambda peak: peak.shape.cost)
    if peaks[0] is not likeliest.minimum:
        likeliest = _likeliest(problem, peaks[0].point, overdispersed=overdispersed)
    rivals = [minimise(problem, likeliest.objective, peak.point, _TOLERANCE) for peak in peaks[1:]]
    likeliest = replace(likeliest, rivals=tuple(rivals))
    if objective in LIKELIHOODS:
        return likeliest
    return _refit(problem, likeliest, absolute=objective == "least_absolute_deviation")


def inverse(hessian: np.ndarray) -> np.ndarray:
    return np.linalg.inv(hessian + np.diag(RIDGE + 1e-13 * hessian.diagonal()))


def _rough_fit(problem: RateProblem) -> Point:
    """A misplaced peak is a local minimum, so the fit starts from the best few of a grid of guesses."""
    guesses = np.unique(list(_guesses(problem)), axis=0)
    rough = replace(problem, tolerance=_ROUGH_TOLERANCE)
    costs = [objectives.log_squares(rough.observed.counts, rough.expected(z))[0].sum() for z in guesses]
    chosen = np.argsort(costs)[: min(len(rough.unknowns.names), _MOST_STARTS)]
    fits = [minimise(rough, objectives.log_squares, rough.point(z), 0.01, 40) for z in guesses[chosen]]
    solved = [fit for fit in fits if np.isfinite(fit.shape.cost)]
    if not solved:
        raise InputError(
            f"The {problem.unknowns.model.name} model could not be solved near these data. "
            "Check data.population, and that the fixed rates are per day and let people recover."
        )
    return problem.point(min(solved, key=lambda fit: fit.shape.cost).point.z)


def _guesses(problem: RateProblem) -> Iterator[np.ndarray]:
    unknowns, model, series = problem.unknowns, problem.unknowns.model, problem.observed.series
    first = "active" if "active" in series else next(iter(series))
    start, end, counts = series[first]
    early = max(counts[:3].mean() / max(end[0] - start[0], 1), 1.0)
    most = min(each.share for each in model.strata) * unknowns.population / 10
    # A parameter that is no pace, such as a strength of feedback, may be far from any trial rate.
    typical = {name: x.mean for name, x in unknowns.priors.items() if x.mean > 1 and name in model.rate_names}
    for pace in _TRIAL_RATES:
        rates = dict.fromkeys(model.rate_names, pace) | typical | dict(unknowns.fixed_rates)
        people = min(early if problem.observed.is_level(first) else early / pace / 2, most)
        initial = {INITIAL + name: people for name in model.compartments}
        for r0 in _TRIAL_R0:
            with suppress(InputError):
                rates = with_r0(model, rates, r0)
            yield unknowns.encode({R0: r0, **rates, **initial})


def _likeliest(problem: RateProblem, point: Point, *, overdispersed: bool) -> Optimum:
    """Fit the unknowns and each series' dispersion in turn."""
    places = problem.observed.places
    sizes = np.full(len(problem.observed.series), POISSON_SIZE)
    if overdispersed:
        sizes = _best_sizes(problem, point, sizes)
    for _ in range(_SIZE_ROUNDS):
        objective = objectives.count_deviance(sizes[places])
        minimum = minimise(problem, objective, point, _TOLERANCE)
        point, mu = minimum.point, minimum.point.expected
        variance = negative_binomial.variance(mu, sizes[places])
        found = Optimum(minimum, objective, sizes, variance, inverse(minimum.shape.hessian))
        if overdispersed:
            sizes = _best_sizes(problem, point, sizes)
        if np.allclose(negative_binomial.variance(mu, sizes[places]), variance, rtol=0.01):
            break
    return found


def _other_peaks(problem: RateProblem, first: Optimum) -> list[Minimum]:
    """A hidden stage can be long with fast transmission, or short with slow. Try loose rates far off."""
    unknowns, peaks = problem.unknowns, [first.minimum]
    errors = np.sqrt(first.covariance.diagonal())
    has_hidden_stage = set(unknowns.model.infected) - set(unknowns.model.active)
    rates = unknowns.model.rate_names[1:] if has_hidden_stage else ()
    loose = [i for i, name in enumerate(unknowns.names) if name in rates and errors[i] > _LOOSE]
    for index, far in product(loose, (-_FAR, _FAR)):
        spring = Spring(unknowns.names[index], np.clip(first.point.z + far, *unknowns.limits)[index], 0.01)
        start = minimise(problem, objectives.log_squares, first.point, 1e-3, 30, spring).point
        peak = minimise(problem, first.objective, start, 1e-4, 60)
        if np.isfinite(peak.shape.cost) and all(_apart(peak, other, errors) for other in peaks):
            peaks.append(peak)
    return peaks[1:]


def _apart(one: Minimum, other: Minimum, errors: np.ndarray) -> bool:
    return bool((np.abs(one.point.z - other.point.z) > np.minimum(errors / 2, 1)).any())


def _best_sizes(problem: RateProblem, point: Point, sizes: np.ndarray) -> np.ndarray:
    y, places, mu = problem.observed.counts, problem.observed.places, point.expected
    weighted = point.jacobian / np.sqrt(negative_binomial.variance(mu, sizes[places]))[:, None]
    covariance = inverse(weighted.T @ weighted + problem.prior(point.z).hessian)
    leverage = np.sum(weighted @ covariance * weighted, axis=1)
    parts = (places == index for index in range(len(sizes)))
    return np.array([objectives.best_size(y[part], mu[part], leverage[part]) for part in parts])


def _refit(problem: RateProblem, likeliest: Optimum, *, absolute: bool) -> Optimum:
    """Large counts scatter more than small ones, so the covariance is a sandwich around their variances."""
    spread = float(np.sqrt(likeliest.variance.mean()))
    objective = objectives.absolute_deviations(spread) if absolute else objectives.squares(spread)
    minimum = minimise(problem, objective, likeliest.point, _TOLERANCE / 100, 1000)
    jacobian, variance = minimum.point.jacobian, likeliest.variance
    # The expected slope of each count's pull on the fit, and the variance of that pull.
    slope = np.sqrt(2 / (np.pi * variance)) if absolute else np.full(len(variance), spread**-2)
    scatter = np.ones(len(variance)) if absolute else variance / spread**4
    bread = inverse((jacobian.T * slope) @ jacobian)
    meat = (jacobian.T * scatter) @ jacobian + RIDGE * np.eye(len(bread))
    if absolute:
        # Skewed counts lie below their mean more often than not. The intervals must allow for that bias.
        skew = (2 * variance / likeliest.point.expected - 1) / np.sqrt(variance)
        lean = jacobian.T @ np.minimum(skew / np.sqrt(18 * np.pi), 1)
        meat += np.outer(lean, lean)
    return replace(likeliest, minimum=minimum, objective=objective, covariance=bread @ meat @ bread)
