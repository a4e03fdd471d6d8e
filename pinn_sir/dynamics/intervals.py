"""Times between two events, as daily probabilities."""

import numpy as np
from scipy.special import gammainc


def gamma_shares(mean: float, deviation: float, days: int) -> np.ndarray:
    """The share of a day's events whose gamma-distributed delay ends 0, 1, 2, ... days later."""
    shape, scale = (mean / deviation) ** 2, deviation**2 / mean
    x = np.arange(-1, days + 1).clip(0)
    # Events fall evenly over their day, so the shares are second differences of the integrated distribution.
    return np.diff(x * gammainc(shape, x / scale) - mean * gammainc(shape + 1, x / scale), 2).clip(0)
