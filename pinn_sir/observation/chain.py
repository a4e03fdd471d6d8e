"""The chain of linear links from what happens each day to what each report is expected to hold.

    expected reports = completeness * (period @ delay @ (fraction * daily events))

The events are a flow's total during each day, or a stock at each day's end. Weekday factors multiply the
result, and a likelihood compares it with the reports.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pinn_sir.data.cases import Increments
from pinn_sir.dynamics.intervals import gamma_shares
from pinn_sir.observation.periods import LONGEST_INTERVAL, days_within


def delay_link(shares: np.ndarray, days: int, early_growth: float = 0.0) -> csr_array:
    """From each day's events to each day's reports. Before the first day, events grow at `early_growth`."""
    event = np.arange(days)[:, None] - np.arange(len(shares))
    weights = shares * np.exp(early_growth * event.clip(max=0))
    starts = len(shares) * np.arange(days + 1)
    return csr_array((weights.ravel(), event.clip(0).ravel(), starts), shape=(days, days))


def period_link(reports: Increments, days: int) -> csr_array:
    """From days to reports. A report of no length reads a stock on its day."""
    row, day = days_within(reports.start, np.maximum(reports.end, reports.start + 1))
    return csr_array((np.ones(len(row)), (row, day)), shape=(len(reports.start), days))


@dataclass(frozen=True)
class Observation:
    """How one series is reported: a gamma-distributed delay in days, and the share that is ever reported."""

    delay_mean: float = 0.0
    delay_sd: float | None = None
    fraction: float = 1.0
    # Whether it counts infections, whatever flow the model gives the series.
    from_infection: bool = False
    # The chances of 0, 1, 2, ... days, in place of the gamma distribution.
    delay_pmf: Sequence[float] | None = None

    @classmethod
    def of(cls, mean: float, deviation: float | None, pmf: Sequence[float] | None) -> "Observation":
        return cls(float(np.arange(len(pmf)) @ pmf), delay_pmf=list(pmf)) if pmf else cls(mean, deviation)

    @cached_property
    def delay(self) -> np.ndarray:
        """The share of a day's reported events that is reported 0, 1, 2, ... days later."""
        if not self.delay_mean:
            return np.ones(1)
        deviation = max(self.delay_mean / 2 if self.delay_sd is None else self.delay_sd, 1e-3)
        shares = np.array(self.delay_pmf or gamma_shares(self.delay_mean, deviation, LONGEST_INTERVAL + 1))
        shares = shares[: np.searchsorted(np.cumsum(shares), 0.995) + 1]
        return shares / shares.sum()

    def by_day(self, days: int, early_growth: float = 0.0) -> csr_array:
        """The matrix from daily events to expected daily reports."""
        return delay_link(self.fraction * self.delay, days, early_growth)

    def by_report(self, reports: Increments, days: int, early_growth: float = 0.0) -> csr_array:
        """The matrix from daily events to the expected count of each report."""
        return period_link(reports, days) @ self.by_day(days, early_growth)
