"""The reporting intervals of a cumulative series, and the delay from an event to its report."""

import numpy as np
from scipy.special import gammainc

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.pinn import grid
from pinn_sir.pinn.settings import LossSettings

# One report ties together all the windows that it spans, so the cost grows with the cube of this.
LONGEST_INTERVAL = 63
# A report this large after days of nothing shows that those days went unreported.
_BATCH = 10


def intervals(cases: Cases, series: str) -> Increments:
    """The increments, with days on which a total was merely carried forward joined to the next report."""
    start, end, counts = cases.increments(series)
    start, keep = start.copy(), counts >= 0
    positive = np.flatnonzero(counts > 0)
    for before, report in zip(np.append(-1, positive), positive, strict=False):
        quiet = slice(before + 1, report)
        span = end[report] - start[before + 1]
        if report > before + 1 and counts[report] >= max(_BATCH, 2 * span) and span <= LONGEST_INTERVAL:
            start[report], keep[quiet] = start[before + 1], False
    if len(positive):
        recent = (end > end[positive[-1]] - 14) & (end <= end[positive[-1]])
        if counts[recent].sum() >= _BATCH * (end - start)[recent].sum():
            # Reports that stop dead have not come in yet.
            keep[positive[-1] + 1 :] = False
    keep &= end - start <= LONGEST_INTERVAL
    return Increments(start[keep], end[keep], counts[keep])


def daily_counts(cases: Cases, series: str) -> np.ndarray:
    """The count of each day after the first, each report spread over its interval. NaN where unknown."""
    start, end, counts = intervals(cases, series)
    daily = np.full(len(cases.dates) - 1, np.nan if len(counts) else 0.0)
    row, day = grid.days_within(start, end)
    daily[day] = (counts / (end - start))[row]
    return daily


def gamma_shares(mean: float, deviation: float, days: int) -> np.ndarray:
    """The share of a day's events whose gamma-distributed delay ends 0, 1, 2, ... days later."""
    shape, scale = (mean / deviation) ** 2, deviation**2 / mean
    x = np.arange(-1, days + 1).clip(0)
    # Events fall evenly over their day, so the shares are second differences of the integrated distribution.
    return np.diff(x * gammainc(shape, x / scale) - mean * gammainc(shape + 1, x / scale), 2).clip(0)


def delay_weights(loss: LossSettings) -> np.ndarray:
    """The share of a day's events that is reported 0, 1, 2, ... days later, under a gamma delay."""
    mean = loss.delay_mean
    if not mean:
        return np.ones(1)
    deviation = max(mean / 2 if loss.delay_sd is None else loss.delay_sd, 1e-3)
    shares = gamma_shares(mean, deviation, LONGEST_INTERVAL + 1)
    shares = shares[: np.searchsorted(np.cumsum(shares), 0.995) + 1]
    return shares / shares.sum()


def reported_flow(reports: Increments, delay: np.ndarray, early_growth: float) -> grid.Stencil:
    """The sums of a flow that each report expects. Before day 0 the flow grows at `early_growth`."""
    row, day = grid.days_within(reports.start, reports.end)
    event = (day[:, None] - np.arange(len(delay))).ravel()
    weight = np.tile(delay, len(day)) * np.exp(early_growth * event.clip(max=0))
    return grid.over_days(np.repeat(row, len(delay)), event.clip(0), weight)
