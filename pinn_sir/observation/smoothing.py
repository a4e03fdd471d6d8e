"""Kernel smoothing of daily series."""

import numpy as np


def kernel_sum(values: np.ndarray, width: float) -> np.ndarray:
    """Each day's sum of its neighbours, under a bell curve of height 1 and deviation `width` days."""
    reach = min(int(3 * width) + 1, len(values))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.convolve(values, kernel)[reach:-reach]


def fill(values: np.ndarray) -> np.ndarray:
    """Bridge unknown days by straight lines, and hold the ends."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known])


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    return kernel_sum(fill(values), width) / kernel_sum(np.ones(len(values)), width)


def smooth_positive(values: np.ndarray, width: float, floor: float) -> np.ndarray:
    """Average a little first, so that zeros do not dominate the logs, then smooth the logs."""
    return np.exp(smooth(np.log(np.maximum(smooth(values, width), floor)), width))


def early_growth(values: np.ndarray) -> float:
    """The growth rate of a smooth series' first week, within what an epidemic can keep up."""
    week = min(7, len(values) - 1)
    return float(np.clip(np.log(values[week] / values[0]) / week, -0.1, 0.5))
