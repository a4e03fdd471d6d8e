"""The shared curve, and how far each region departs from it, from the regions' Gaussian evidence.

The curve has the smoothness prior of a single fit. A departure is a walk of the same kind, whose size is
weighed by its marginal likelihood given the other regions. So is the case that a region follows no curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import ndtri, softmax

from pinn_sir.pinn.prior.evidence import LinearModel, LogNormal, Roughness, choose
from pinn_sir.pinn.prior.learned import Belief
from pinn_sir.pinn.prior.walk import FADING, FIRST_TREND, Walk, innovation_share
from pinn_sir.pinn.regions.evidence import KNOT_DAYS, Evidence

# The sizes that a departure may have: the deviation of its trend's daily innovation. And a usual one.
_SIZES = np.geomspace(2e-4, 0.1, 28)
_USUAL_SIZE = 0.004
# The regions' sizes spread about a learned one by this much in logs, with Student's tails of this degree.
_SPREAD = 0.5
_TAILS = 3
# The prior chance that a region does not follow the shared curve.
_CHANCE_ALONE = 0.1
# A departure's first trend, as a multiple of its size.
_FIRST_TREND_RATIO = 5.0
# Deviations in logs: a departure's level is all but free and its daily steps are slight.
_OWN_LEVEL = 0.5
_OWN_STEP = 0.003
_FREE_LEVEL = 10.0
# The shared curve and the sizes are found in turn, this many times.
_ROUNDS = 4


class Departure(NamedTuple):
    size: float
    # The chance that the region moves with the shared curve at all.
    chance_follows: float

    @property
    def follows(self) -> bool:
        return self.chance_follows > 0.5


class SharedCurve(NamedTuple):
    first_day: int
    # A value a day, and (direction, day) errors of one deviation in them.
    log_rate: np.ndarray
    errors: np.ndarray

    def between(self, first: int, last: int) -> "SharedCurve":
        span = slice(first - self.first_day, last - self.first_day + 1)
        return SharedCurve(first, self.log_rate[span], self.errors[:, span])

    def belief(self, departure: Departure) -> Belief:
        """The prior of a region that follows this curve. Its own reports may still show steps or jumps."""
        trend = departure.size / np.sqrt(innovation_share(np.array(FADING)))
        roughness = Roughness(LogNormal(_OWN_STEP, 1.0), LogNormal(trend, _SPREAD))
        return Belief(roughness, _FIRST_TREND_RATIO * departure.size, self.log_rate, self.errors)

    def table(self, first_date: pd.Timestamp) -> pd.DataFrame:
        """The curve as a factor about its geometric mean, since each region has a level of its own."""
        centred = self.log_rate - self.log_rate.mean()
        half = ndtri(0.95) * np.linalg.norm(self.errors - self.errors.mean(axis=1, keepdims=True), axis=0)
        logs = {"factor": centred, "factor_q05": centred - half, "factor_q95": centred + half}
        dates = pd.date_range(first_date, periods=len(centred))
        return pd.DataFrame({"date": dates, **{name: np.exp(values) for name, values in logs.items()}})


def pool(evidence: Sequence[Evidence], generation: float) -> tuple[SharedCurve, list[Departure]]:
    """`generation` is the mean days from one infection to the next."""
    first_day = min(int(each.knots[0]) for each in evidence)
    regions = [_Region(each._replace(knots=each.knots - first_day)) for each in evidence]
    shared = _Shared(
        np.unique(np.concatenate([region.knots for region in regions])),
        Roughness().for_generation(generation),
    )
    # A large region that is far rougher than the rest would otherwise make the curve its own.
    own = np.array([softmax(region.alone) @ _SIZES for region in regions])
    for region, ratio in zip(regions, own / np.median(own), strict=True):
        region.departure = Departure(_USUAL_SIZE * max(ratio, 1), 1 / max(ratio, 1))
    for turn in range(_ROUNDS):
        shared.learn(regions, prior=turn % 2 == 0)
        mean, covariance = shared.posterior(shared.knots)
        likelihoods = []
        for region in regions:
            at = np.searchsorted(shared.knots, region.knots)
            likelihoods.append(region.given_the_others(mean[at], covariance[np.ix_(at, at)]))
        _weigh_sizes(regions, np.array(likelihoods))
    shared.learn(regions)
    every_day = np.arange(shared.days + 1)
    variances, directions = np.linalg.eigh(shared.posterior(every_day, bands=True)[1])
    # A direction's sign would otherwise hang on rounding, and with it every draw.
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), every_day])
    errors = (directions * np.sqrt(variances.clip(0))).T[::-1][: 2 + shared.days // KNOT_DAYS]
    curve = SharedCurve(first_day, shared.posterior(every_day)[0], errors)
    return curve, [region.departure for region in regions]


class _Region:
    """A region's evidence, and the covariance that a departure adds to it: `base` + size² `bends`."""

    def __init__(self, evidence: Evidence) -> None:
        self.knots, self.matrix, self.values = evidence
        on, matrix = self.knots - self.knots[0], self.matrix
        self.base, self.bends = (
            matrix @ walk.covariance(on[-1], on) @ matrix.T
            for walk in (Walk(_OWN_LEVEL, 0, 0, _OWN_STEP), Walk(0, _FIRST_TREND_RATIO, 1, 0))
        )
        self.base += np.eye(len(matrix))
        level = matrix.sum(axis=1)
        self.alone = self._log_likelihoods(self.values, np.outer(level, level) * _FREE_LEVEL**2)
        # So that the comparison is not decided by how free the level is.
        self.alone += np.log(_FREE_LEVEL / _OWN_LEVEL) * (level @ level * _OWN_LEVEL**2 > 1)
        self.departure = Departure(_USUAL_SIZE, 1.0)

    def noise(self) -> np.ndarray:
        """The covariance of the values, were the shared curve known."""
        return (self.base + self.departure.size**2 * self.bends) / max(self.departure.chance_follows, 1e-6)

    def given_the_others(self, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The log likelihood of each size. The region's own part in the curve's posterior is taken out."""
        noise = self.noise()
        explained = self.matrix @ covariance @ self.matrix.T
        gain = np.linalg.solve(noise - explained, noise).T
        return self._log_likelihoods(gain @ (self.values - self.matrix @ mean), gain @ explained)

    def _log_likelihoods(self, residuals: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        rest = self.base + (covariance + covariance.T) / 2
        bends, directions = eigh(self.bends, rest)
        variances = 1 + np.outer(_SIZES**2, bends.clip(0))
        terms = (directions.T @ residuals) ** 2 / variances + np.log(variances)
        return -(terms.sum(axis=1) + np.linalg.slogdet(rest)[1]) / 2


def _size_prior(typical: float | np.ndarray) -> np.ndarray:
    """The chance of each size, along the last axis."""
    distance = np.log(_SIZES / np.asarray(typical)[..., None]) / _SPREAD
    return softmax(-(_TAILS + 1) / 2 * np.log1p(distance**2 / _TAILS), axis=-1)


def _weigh_sizes(regions: Sequence[_Region], following: np.ndarray) -> None:
    """`following` is (region, size). The typical size is integrated out, so few regions settle little."""
    alone = np.array([region.alone for region in regions])
    top = np.maximum(following.max(axis=1), alone.max(axis=1))[:, None]
    following, priors = (1 - _CHANCE_ALONE) * np.exp(following - top), _size_prior(_SIZES)
    apart = _CHANCE_ALONE * np.exp(alone - top) @ _size_prior(_USUAL_SIZE)
    # (region, typical size)
    either = following @ priors.T + apart[:, None]
    typical = softmax(np.log(either).sum(axis=0) - np.log(_SIZES / _USUAL_SIZE) ** 2 / 4.5)
    chances = following * ((typical / either) @ priors) + 1e-300
    for region, chance in zip(regions, chances, strict=True):
        size = np.sqrt(chance @ _SIZES**2 / chance.sum())
        region.departure = Departure(float(size), min(float(chance.sum()), 1.0))


@dataclass
class _Shared:
    """The curve's prior, which is chosen as that of a single fit is, and the regions' pull on it."""

    knots: np.ndarray
    roughness: Roughness

    def __post_init__(self) -> None:
        self.days = int(self.knots[-1])

    def learn(self, regions: Sequence[_Region], *, prior: bool = True) -> None:
        self.precision, self.pull = np.zeros((len(self.knots),) * 2), np.zeros(len(self.knots))
        for region in regions:
            at = np.searchsorted(self.knots, region.knots)
            weighted = np.linalg.solve(region.noise(), region.matrix).T
            self.precision[np.ix_(at, at)] += weighted @ region.matrix
            self.pull[at] += weighted @ region.values
        if prior:
            self.choice = choose(self._as_reports(), self.roughness)

    def walk(self, *, bands: bool = False) -> Walk:
        return self.choice.walk(FIRST_TREND, bands=bands)._replace(level=_FREE_LEVEL)

    def posterior(self, on: np.ndarray, *, bands: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The usual two solves of a Gaussian process, for evidence of any rank. `on` includes the knots."""
        prior, at = self.walk(bands=bands).covariance(self.days, on), np.searchsorted(on, self.knots)
        cross = prior[:, at]
        system = np.eye(len(at)) + self.precision @ cross[at]
        solved = np.linalg.solve(system, np.column_stack([self.precision, self.pull]))
        return cross @ solved[:, -1], prior - cross @ solved[:, :-1] @ cross.T

    def _as_reports(self) -> LinearModel:
        """The evidence of all regions, as values with standard noise."""
        precisions, directions = np.linalg.eigh(self.precision)
        roots = np.sqrt(precisions.clip(1e-12))
        response = np.zeros((len(roots), self.days + 1))
        response[:, self.knots] = roots[:, None] * directions.T
        variances, values = np.outer([1, 0, 0], np.ones(len(roots))), self.pull @ directions / roots
        return LinearModel(values, response, np.zeros((len(roots), 0)), variances, np.zeros(self.days + 1))
