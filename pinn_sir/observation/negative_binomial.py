"""The negative binomial of counts with a `mean` and the variance mean + mean² / size."""

import numpy as np
from scipy.special import betainc, gammaln, nbdtrik, xlogy

Numbers = np.ndarray | float


def deviance(counts: np.ndarray, mean: np.ndarray, size: Numbers) -> np.ndarray:
    """Twice the log likelihood that each count loses against a perfect fit."""
    return 2 * (xlogy(counts, counts / mean) - (counts + size) * np.log1p((counts - mean) / (mean + size)))


def log_likelihood(counts: np.ndarray, mean: np.ndarray, size: Numbers) -> float:
    """Of all the counts, less the terms that depend on the counts alone."""
    exact = gammaln(counts + size) - gammaln(size) - counts * np.log(size)
    # Beyond this the gamma functions' rounding errors outweigh their difference, whose series is then short.
    rising = np.where(size > 1e5 * (1 + counts), counts * (counts - 1) / (2 * size), exact)
    return float(np.sum(rising + xlogy(counts, mean) - (counts + size) * np.log1p(mean / size)))


def variance(mean: np.ndarray, size: Numbers) -> np.ndarray:
    return mean + mean**2 / size


def at_most(counts: np.ndarray, mean: np.ndarray, size: Numbers) -> np.ndarray:
    """The chance of each count or fewer."""
    return np.where(counts < 0, 0, betainc(size, counts.clip(0) + 1, size / (size + mean)))


def quantile(level: Numbers, mean: np.ndarray, size: Numbers) -> np.ndarray:
    return np.ceil(nbdtrik(level, size, size / (size + mean)))


def scatter(mean: np.ndarray, size: Numbers, rng: np.random.Generator) -> np.ndarray:
    """Random intensities about the means. Poisson counts of them are negative-binomial."""
    return mean * rng.gamma(size, 1 / size, mean.shape)
