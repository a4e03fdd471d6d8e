"""What a fit keeps of each series: its reports, what was expected of them, and their noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.observation import negative_binomial

# A count of which nothing is in yet stays among the reports, where this share gives it no weight.
LEAST_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Noise:
    """How a series is reported. The dispersion and the weekday factors are those of its last weeks."""

    # The negative binomial's size k: a mean m has the variance m + m² / k.
    dispersion: float
    # Monday first. They average 1.
    weekday: tuple[float, ...]
    # A row for each report, as model.pt stores it. The properties below name its columns.
    fitted: np.ndarray = field(repr=False)
    # More values for each report, where they apply:
    # - `fraction`: the share of infections that is reported.
    # - `non_detects`: how many of the day's samples were below their detection limit.
    # - `residual`: in standard deviations, less what the earlier ones predict of it.
    # - `missed`: whether it is part of a run of residuals.
    # - `q05`, `q95`: the predictive interval, if the likelihood is not the negative binomial.
    # - `completeness`: under late reports, the share that is in. `final_dispersion` is then the size of the
    #   finished count, and `log_variance` the doubt in the log of its mean, were that share exact.
    more: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def day(self) -> np.ndarray:
        """The last day that each report covers."""
        return self.fitted[:, 0].astype(int)

    @property
    def span(self) -> np.ndarray:
        """The days that each report covers: 0 for people as they stand."""
        return self.fitted[:, 1].astype(int)

    @property
    def reported(self) -> np.ndarray:
        return self.fitted[:, 2]

    @property
    def expected(self) -> np.ndarray:
        return self.fitted[:, 3]

    @property
    def size(self) -> np.ndarray:
        """Each report's own dispersion."""
        return self.fitted[:, 4]

    def covered(self) -> np.ndarray:
        """Whether each report lies in its 90% predictive interval."""
        if "q05" in self.more:
            return (self.more["q05"] <= self.reported) & (self.reported <= self.more["q95"])
        # The negative binomial's quantiles are slow, and its distribution function tells the same.
        at_most, fewer = (
            negative_binomial.at_most(self.reported.round() - less, self.expected, self.size)
            for less in (0, 1)
        )
        return (at_most >= 0.05) & (fewer < 0.95)

    def table(self, dates: pd.DatetimeIndex) -> pd.DataFrame:
        """Each report beside its expected value and its 90% predictive interval."""
        columns = {"days": self.span, "reported": self.reported, "expected": self.expected}
        for name, level in (("q05", 0.05), ("q95", 0.95)):
            stored = self.more.get(name)
            columns[name] = (
                negative_binomial.quantile(level, self.expected, self.size) if stored is None else stored
            )
        columns |= {
            name: self.more[name]
            for name in ("fraction", "completeness", "non_detects", "residual", "missed")
            if name in self.more
        }
        return pd.DataFrame({"date": dates[self.day], **columns})
