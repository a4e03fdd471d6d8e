"""90% intervals for least squares when the errors have a memory, daily noise and a size that changes.

An error is a slowly changing size times the sum of a process with memory and independent noise. The process
is rough like AR(1), smooth, or a mean over seven days. Cosine waves make such errors independent, with
variances that follow a spectrum. One series cannot settle which, so each spectrum on a grid is weighted by
its restricted likelihood.
"""

import numpy as np
from scipy.fft import dct
from scipy.optimize import brentq
from scipy.special import diric, softmax, stdtr, stdtrit

from pinn_sir.observation.smoothing import kernel_sum

# How many lengths of memory are tried, from half a day to three times the series.
_MEMORIES = 16
# The ratios that are tried of the slowest waves' variance to that of the independent noise.
_PEAKS = (1e1, 3e1, 1e2, 3e2, 1e3, 1e4, 1e5, 1e6)
# The kernel widths that are tried for smoothing the errors' size, in days.
_SIZE_WIDTHS = (2, 4, 8, 16, 32)
# The log likelihood that a changing size must gain over a constant one.
_SIZE_EVIDENCE = 2


def half_widths(weights: np.ndarray, residuals: np.ndarray, design: np.ndarray) -> np.ndarray:
    """For each coefficient, which is a row of `weights` times the target."""
    if not residuals.any():
        return np.zeros(len(weights))
    size, (spectra, priors) = _local_size(residuals), _spectra(len(residuals))
    waves = dct(np.column_stack([design, residuals]) / size[:, None], norm="ortho", axis=0)
    diagonals = [np.diag(np.linalg.qr(waves / root[:, None], mode="r")) for root in np.sqrt(spectra)]
    logs, freedom = np.log(np.abs(diagonals).clip(1e-150)), len(residuals) - design.shape[1]
    log_likelihoods = -np.log(spectra).sum(axis=1) / 2 - logs[:, :-1].sum(axis=1) - freedom * logs[:, -1]
    chances = softmax(log_likelihoods + np.log(priors))
    errors = np.sqrt(dct(weights * size, norm="ortho") ** 2 @ spectra.T / freedom) * np.exp(logs[:, -1])
    return np.array([_mixed_limit(chances, scales, freedom) for scales in errors])


def _spectra(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each wave under each kind of error (row), and each kind's prior weight."""
    frequencies = 2 * np.sin(np.pi * np.arange(count) / (2 * count))
    # What a mean of seven days keeps of each wave. At a series' ends, some of every wave gets through.
    weekly = diric(np.pi * np.arange(count) / count, 7) ** 2 + 0.003
    kinds = [(np.ones(count), _MEMORIES / 2)]
    # A memory far longer than the series is a random walk.
    for memory in np.geomspace(0.5, 3 * count, _MEMORIES):
        rough = 1 / (1 + (memory * frequencies) ** 2)
        for shape, prior in ((rough, 1), (rough**2, 0.5), (rough * weekly, 0.25)):
            floors = [1 / peak for peak in _PEAKS if shape[-1] < 3 / peak]
            kinds += [(shape, prior), *((shape + floor, prior / len(floors)) for floor in floors)]
    spectra, priors = zip(*kinds, strict=True)
    return np.array(spectra), np.array(priors)


def _local_size(residuals: np.ndarray) -> np.ndarray:
    """From the steps between neighbours, smoothed over the width that best predicts each from the others."""
    squares = np.diff(residuals) ** 2
    squares = squares / squares.mean() + 1e-4
    best = ones = np.ones(len(squares))
    least = len(squares) - 2 * _SIZE_EVIDENCE
    for width in _SIZE_WIDTHS:
        total, count = kernel_sum(squares, width), kernel_sum(ones, width)
        # A step shares a residual with each of its neighbours, so they are left out too.
        near = np.exp(-0.5 * (np.arange(-1, 2) / width) ** 2)
        others = (total - np.convolve(squares, near, "same")) / (count - np.convolve(ones, near, "same"))
        if (cost := np.sum(np.log(others) + squares / others)) < least:
            best, least = total / count, cost
    return np.sqrt(np.convolve(np.pad(best, 1, "edge"), [0.5, 0.5], "valid"))


def _mixed_limit(chances: np.ndarray, scales: np.ndarray, freedom: int) -> float:
    """The 95% point of a mixture of t distributions."""
    most = 1.01 * stdtrit(freedom, 0.95) * scales.max()
    return most * brentq(lambda share: chances @ stdtr(freedom, share * most / scales) - 0.95, 0, 1)
