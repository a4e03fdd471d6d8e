"""Weigh thousands of rival priors by their marginal likelihood, each with jumps and without.

A rival gives a size to each source of variation: counting, other noise, chance in transmission, random steps
and a trend. In a basis like the Fourier one, which is found for the series, all sources are nearly
independent from one direction to the next. A rival's likelihood is then a sum over directions (Whittle's).
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, toeplitz
from scipy.special import ndtri, softmax

from pinn_sir.pinn.prior.jumps import JUMP_SIZE, find_jumps, jump_shapes
from pinn_sir.pinn.prior.walk import FADING, FIRST_TREND, RECURSIONS, Walk, autocorrelations, innovation_share

# The columns of a rival's variances. There is one of the trend for each of RECURSIONS.
KNOWN, COUNTING, NOISE, CHANCE, DAILY_CHANCE, STEP, TREND = range(7)
_RIVALS = 8192
# Neighbouring directions have about the same variance, so they are pooled into this many bands.
_BANDS = 36
# Steps wear off, as this share is left after a day. A rate does not wander for ever.
_STEP_PERSISTENCE = 0.95
# The search for jumps starts once from a rate whose steps and trend are at most this, per day.
_STIFF = 0.005
# Reports say little of the quickest changes, so the bands take the steps' variance to be this much larger.
# That brings their coverage of a rate that wanders from day to day to over 80%.
_BAND_STEPS = 2.5


class LogNormal(NamedTuple):
    median: float
    # The deviation of the log.
    spread: float

    def at(self, scores: np.ndarray) -> np.ndarray:
        return self.median * np.exp(self.spread * scores)


class Roughness(NamedTuple):
    """What is believed of the daily deviations of the log rate before the reports are seen.

    The defaults were tuned by benchmark_prior.py, for a generation of five days. Each spans a factor
    of over 500.
    """

    step: LogNormal = LogNormal(0.022, 1.1)
    trend: LogNormal = LogNormal(0.008, 1.4)

    def for_generation(self, days: float) -> "Roughness":
        """A longer interval bends R further for the same change in growth."""
        factor = np.sqrt(np.clip(days, 2, 15) / 5)
        return Roughness(*(LogNormal(factor * median, spread) for median, spread in self))


# A share or a concentration blurs days of infections together, and cannot show how R_t jitters. Alone, they
# give the band of its smooth course, unless they ask for steps.
SMOOTH = Roughness(step=LogNormal(0.003, 1.4), trend=LogNormal(0.006, 1.0))
# The coefficient of variation of a daily report, beyond counting.
_NOISE = LogNormal(0.15, 0.9)
# The variance of a day's infections over Poisson's. Superspreading with the dispersion k gives 1 + R / k.
_CHANCE = LogNormal(1.0, 1.2)
# The deviation of a day's log infections that does not shrink as they grow, as from gatherings.
_DAILY_CHANCE = LogNormal(0.02, 1.3)
# The share of the rivals in which the reports are the infections themselves, and in which they only count.
_EXACT_SHARE = 0.3
_POISSON_SHARE = 0.05
# The share that is of the first kind, with infections from a negative-binomial branching process.
_OVERDISPERSED_SHARE = 0.05


class LinearModel(NamedTuple):
    """values = response @ (log rate + chance) + free @ anything + noise."""

    values: np.ndarray
    # (value, day)
    response: np.ndarray
    # (value, column)
    free: np.ndarray
    # (part, value): see `Likelihood.variances`. The noise is of any size, in proportion to the last part.
    variances: np.ndarray
    # By day: the variance of the log infections, were they Poisson.
    chance: np.ndarray


class Choice(NamedTuple):
    # For each source, by the columns above: the square of its deviation's mean over the rivals.
    variances: np.ndarray
    recursion: np.ndarray
    # What jumps add to the variance of the step to each day after the first.
    jumps: np.ndarray

    def walk(self, first_trend: float, *, bands: bool = False) -> Walk:
        """The prior of the fit, or the wider one of its `bands`, with a value a day."""
        step, trend = self.variances[[STEP, TREND]]
        step *= _BAND_STEPS if bands else 1
        recursion = np.tile(self.recursion, (len(self.jumps), 1))
        shares = np.full(len(self.jumps), innovation_share(self.recursion))
        # The second day's trend has only one day before it.
        recursion[0] = autocorrelations(self.recursion, 2)[1], 0
        shares[0] = 1 - recursion[0, 0] ** 2
        first = np.sqrt(first_trend**2 + trend)
        return Walk(0, first, np.sqrt(trend * shares), np.sqrt(step + self.jumps), recursion)

    def chance_and_noise(self, model: LinearModel) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each day's log infections, and of each value beyond what was known."""
        sizes, (_, counting, noise) = self.variances, model.variances
        chance = sizes[CHANCE] * model.chance + sizes[DAILY_CHANCE]
        return chance, sizes[COUNTING] * counting + sizes[NOISE] * noise / max(noise.mean(), 1e-300)


def choose(model: LinearModel, roughness: Roughness) -> Choice:
    values, sources, by_step = _directions(model)
    reports_a_day = round(min(len(model.values) / len(model.chance), 1), 2)
    rivals = _Rivals(_draw_rivals(roughness, reports_a_day), sources)
    shapes = jump_shapes(by_step.shape[1])
    weights, smooth = rivals.weigh(values**2)
    # Jumps can hide in roughness, and waves can pass for jumps, so the search starts from both ends.
    rough = weights @ rivals.variances
    stiff = np.append(rough[:STEP], rough[STEP:].clip(max=_STIFF**2))
    effects = by_step @ shapes
    found = [_with_jumps(values, effects, rivals, start) for start in (stiff, rough)]
    jumping, other_weights, jumps = max(found, key=lambda each: each[0])
    share = softmax([smooth, jumping])[1]
    weights = (1 - share) * weights + share * other_weights
    # The networks can follow one recursion only.
    trends = rivals.variances[:, TREND:] > 0
    best = int((weights @ trends).argmax())
    weights = weights * trends[:, best] / (weights @ trends[:, best])
    variances = rivals.variances[:, [*range(TREND), TREND + best]]
    return Choice((weights @ np.sqrt(variances)) ** 2, RECURSIONS[best], share * shapes @ jumps)


def _directions(model: LinearModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In directions from slow to fast: the values, each source's variance, and the effect of each step."""
    response, (known, counting, noise) = model.response, model.variances
    lasting = np.cumsum(response[:, ::-1], axis=1)[:, ::-1]
    # The rate's level is free too. Only what is at right angles to all that is free can tell rivals apart.
    free = np.column_stack([model.free, lasting[:, 0]])
    contrasts = np.linalg.qr(free, "complete")[0][:, free.shape[1] :].T
    by_step, by_chance = contrasts @ lasting[:, 1:], contrasts @ response
    floor = contrasts * model.variances.sum(axis=0) @ contrasts.T + by_chance * model.chance @ by_chance.T
    turn = eigh(by_step @ by_step.T, floor, check_finite=False)[1][:, ::-1].T
    basis, by_step, by_chance = turn @ contrasts, turn @ by_step, turn @ by_chance
    days = np.arange(by_step.shape[1])
    wearing_off = np.append(1, (_STEP_PERSISTENCE - 1) / 2 * _STEP_PERSISTENCE ** days[:-1])
    changes = [wearing_off, *(autocorrelations(recursion, len(days)) for recursion in RECURSIONS)]
    sources = [
        basis**2 @ known + (by_step @ (FIRST_TREND * FADING[0] ** days)) ** 2,
        basis**2 @ counting,
        basis**2 @ noise / max(noise.mean(), 1e-300),
        by_chance**2 @ model.chance,
        by_chance**2 @ (model.chance > 0),
        *((by_step @ toeplitz(each) * by_step).sum(axis=1) for each in changes),
    ]
    return basis @ model.values, np.array(sources), by_step


@cache
def _even_points() -> np.ndarray:
    """(coordinate, rival): points that fill the unit cube evenly (Kronecker's sequence).

    All coordinates but the first two are given as normal scores.
    """
    points = np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17]), np.arange(1, _RIVALS + 1)) % 1
    return np.vstack([points[:2], ndtri(points[2:])])


@lru_cache(maxsize=4)
def _draw_rivals(roughness: Roughness, reports_a_day: float) -> np.ndarray:
    """(rival, source) variances, in proportion to their prior chances."""
    kind, recursion, noise, chance, daily, step, trend = _even_points()
    # Where the reports are the infections, any overdispersion is that of transmission.
    daily = np.where(kind < _OVERDISPERSED_SHARE, _NOISE.at(daily), _DAILY_CHANCE.at(daily))
    # Sums over several days are steadier than daily reports, though less so than if days were independent.
    noise = np.where(kind < _EXACT_SHARE + _POISSON_SHARE, 0.003, _NOISE.at(noise) * reports_a_day**0.25)
    follows = (recursion * len(RECURSIONS)).astype(int) == np.arange(len(RECURSIONS))[:, None]
    columns = [
        np.ones(_RIVALS),
        np.where(kind < _EXACT_SHARE, 0.02, 1),
        noise**2,
        _CHANCE.at(chance),
        daily**2,
        roughness.step.at(step) ** 2,
        *(follows * roughness.trend.at(trend) ** 2),
    ]
    return np.column_stack(columns)


class _Rivals:
    def __init__(self, variances: np.ndarray, sources: np.ndarray) -> None:
        self.variances, self.sources = variances, sources
        edges = np.unique(np.geomspace(1, sources.shape[1] + 1, _BANDS).round().astype(int) - 1)
        self._starts, sizes = edges[:-1], np.diff(edges)
        by_band = variances @ (np.add.reduceat(sources, self._starts, axis=1) / sizes)
        self._precisions, self._log_determinants = 1 / by_band, np.log(by_band) @ sizes.astype(float)

    def weigh(self, squares: np.ndarray) -> tuple[np.ndarray, float]:
        """From the squared values, each rival's posterior chance and the log evidence of all together."""
        logs = -(self._log_determinants + self._precisions @ np.add.reduceat(squares, self._starts)) / 2
        weights = np.exp(logs - logs.max())
        return weights / weights.sum(), logs.max() + np.log(weights.sum())


def _with_jumps(
    values: np.ndarray, effects: np.ndarray, rivals: _Rivals, variances: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Find jumps and weigh the rivals in turn. Gives the log evidence, the weights and `Jumps.variances`."""
    for _ in range(2):
        deviations = np.sqrt(variances @ rivals.sources)
        jumps = find_jumps(values / deviations, effects / deviations[:, None])
        if not jumps.chosen:
            return -np.inf, np.zeros(_RIVALS), jumps.variances
        chosen = JUMP_SIZE * effects[:, jumps.chosen]
        for _ in range(2):
            weighted = chosen.T / (variances @ rivals.sources)
            covariance = np.linalg.inv(weighted @ chosen + np.eye(len(jumps.chosen)))
            sizes = covariance @ weighted @ values
            left = (values - chosen @ sizes) ** 2 + (chosen @ covariance * chosen).sum(axis=1)
            weights, evidence = rivals.weigh(left)
            variances = weights @ rivals.variances
    # The variational bound: the sizes cost the divergence of their posterior from their prior.
    divergence = (np.trace(covariance) + sizes @ sizes - len(sizes) - np.linalg.slogdet(covariance)[1]) / 2
    return evidence - divergence + jumps.log_prior, weights, jumps.variances
