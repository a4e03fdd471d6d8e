"""Learn how a series is reported: its dispersion, its weekday pattern and its outliers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.observation import negative_binomial
from pinn_sir.observation.likelihoods import NegativeBinomial
from pinn_sir.observation.reports import Reports
from pinn_sir.observation.smoothing import kernel_sum

# Reporting habits change over months. These are the deviations, in days, of the kernels that follow them.
_DISPERSION_DAYS, _WEEKDAY_DAYS = 60, 28
_OUTLIER_DEVIATIONS = 3.2
_LARGEST_OVERDISPERSION = 5.0
# A day's overdispersion above the usual must outweigh this many reports. With few reports, a sharp turn of
# the epidemic would otherwise be explained as noise, and then ever more so as the fit let go of them.
_USUAL_OVERDISPERSION, _USUAL_REPORTS = 0.1, 8
_SPARSE_DAYS = 5
# A count of which nothing is in yet stays among the reports, where this share gives it no weight.
LEAST_SHARE = 1e-6
# More than this is a real jump in transmission.
_LARGEST_RIPPLE = 0.1


@dataclass(frozen=True, eq=False)
class Noise:
    """How a series is reported. The dispersion and the weekday factors are those of its last weeks."""

    # The negative binomial's size k: a mean m has the variance m + m² / k.
    dispersion: float
    # Monday first. They average 1.
    weekday: tuple[float, ...]
    # A row for each report: its day, the days that it covers, its count, its mean and its dispersion.
    fitted: np.ndarray = field(repr=False)
    # More values for each report, where they apply. `fraction` is the share of infections that is reported.
    # Under late reports, `completeness` is the share that is in, `final_dispersion` the size of the finished
    # count, and `log_variance` the doubt in the log of its mean, were that share exact.
    more: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)

    def covered(self) -> np.ndarray:
        """Whether each report lies in its 90% predictive interval, found without the slow quantiles."""
        _, _, count, mean, size = self.fitted.T
        at_most, fewer = (negative_binomial.at_most(count.round() - less, mean, size) for less in (0, 1))
        return (at_most >= 0.05) & (fewer < 0.95)

    def table(self, dates: pd.DatetimeIndex) -> pd.DataFrame:
        """Each report beside its expected count and its 90% predictive interval."""
        day, span, count, mean, size = self.fitted.T
        ends = {name: negative_binomial.quantile(p, mean, size) for name, p in (("q05", 0.05), ("q95", 0.95))}
        shown = {name: self.more[name] for name in ("fraction", "completeness") if name in self.more}
        described = {"date": dates[day.astype(int)], "days": span.astype(int)}
        return pd.DataFrame({**described, "reported": count, "expected": mean, **ends, **shown})


class ReportNoise:
    """Adapts a series' likelihood between training steps. What it learns is held in that likelihood."""

    def __init__(
        self,
        likelihood: NegativeBinomial,
        reports: Reports,
        first_weekday: int,
        least_overdispersion: float,
        *,
        outliers: bool = True,
    ) -> None:
        self.likelihood, self.least, self.outliers = likelihood, least_overdispersion, outliers
        self.completeness, (start, self.day, _) = reports.completeness, reports.periods
        self.span, self.share = self.day - start, np.maximum(self.completeness.share, LEAST_SHARE)
        # The doubt in an unfinished count's share adds to the noise of the finished one.
        self._extra = self.completeness.overdispersion
        likelihood.overdispersion = likelihood.overdispersion + self._extra
        self.spacing = float(np.median(np.diff(self.day))) if len(self.day) > 1 else np.inf
        self.weekday = (first_weekday + self.day) % 7
        # A report of a week or more holds every weekday, and a stock (span 0) has no pattern to learn.
        self.patterned = (self.span > 0) & (self.span < 7)
        self._place = (self.weekday[self.patterned], self.day[self.patterned] // 7)

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        """`prediction` is the log of each report's expected count, before its weekday factor."""
        noise, freedom = self.likelihood, 1 - leverages.clip(0, 0.95)
        if self.patterned.sum() >= 14:
            self._learn_weekdays(noise.mean(prediction), self._ripple(prediction - np.log(self.share)))
            freedom = freedom * (1 - self.patterned * 6 / self.patterned.sum())
        mean = noise.mean(prediction)
        # Among weekly reports, one that stands out is more likely a turn of the epidemic than an outlier.
        if self.outliers and self.spacing < _SPARSE_DAYS:
            surprise = np.maximum(noise.deviance(mean) / freedom, 1e-9)
            noise.weight = np.sqrt(noise.weight) * np.minimum(1, _OUTLIER_DEVIATIONS**2 / surprise)
        self._learn_dispersion(mean, freedom)

    def summary(self, prediction: np.ndarray) -> Noise:
        noise, factors, daily = self.likelihood, np.ones(7), self.span == 1
        factors[self.weekday[daily]] = noise.factor[daily]
        sizes, means = 1 / noise.overdispersion, noise.mean(prediction)
        fitted = np.stack([self.day, self.span, noise.counts, means, sizes], axis=1)
        final_sizes, share = 1 / (noise.overdispersion - self._extra), self.completeness.share
        more = {"completeness": share, "final_dispersion": final_sizes} if (share != 1).any() else {}
        return Noise(float(final_sizes[-1]), tuple((factors / factors.mean()).tolist()), fitted, more)

    def _nearby(self, values: np.ndarray, width: float) -> np.ndarray:
        return kernel_sum(np.bincount(self.day, values), width)[self.day]

    def _learn_dispersion(self, mean: np.ndarray, freedom: np.ndarray) -> None:
        """Match the squared residuals to their expectation, less what the fit itself has absorbed."""
        noise = self.likelihood
        for _ in range(2):
            weight = noise.weight / (1 + noise.overdispersion * mean) ** 2
            # No single report may claim more than a few deviations' worth.
            squares = np.minimum((noise.counts - mean) ** 2, 16 * (mean + noise.overdispersion * mean**2))
            excess = self._nearby(
                weight * (squares - freedom * (mean + self._extra * mean**2)), _DISPERSION_DAYS
            )
            information = self._nearby(weight * freedom * mean**2, _DISPERSION_DAYS)
            found = excess / (information + 1e-9)
            reports = self._nearby(freedom, _DISPERSION_DAYS)
            unusual = np.maximum(found - _USUAL_OVERDISPERSION / np.maximum(self.span, 1), 0)
            found -= unusual * _USUAL_REPORTS / (_USUAL_REPORTS + reports)
            noise.overdispersion = np.clip(found, self.least, _LARGEST_OVERDISPERSION) + self._extra

    def _ripple(self, prediction: np.ndarray) -> np.ndarray:
        """The fitted flow's departure from its weekly mean: any weekday pattern in it is reporting's."""
        daily = np.interp(np.arange(self.day[-1] + 1), self.day, prediction - np.log(self.span))
        weekly = np.convolve(np.pad(daily, 3, "reflect", reflect_type="odd"), np.ones(7) / 7, "valid")
        return (daily - weekly)[self.day].clip(-_LARGEST_RIPPLE, _LARGEST_RIPPLE)

    def _learn_weekdays(self, mean: np.ndarray, ripple: np.ndarray) -> None:
        """A lasting pattern plus a slow change in it, each shrunk as far as the noise could explain it."""
        noise, used = self.likelihood, self.patterned
        precision, effect = np.zeros((2, 7, self._place[1].max() + 1))
        precision[self._place] = (noise.weight * mean / (1 + noise.overdispersion * mean))[used]
        effect[self._place] = (np.log(noise.factor) + ripple + np.minimum(noise.counts / mean - 1, 3))[used]
        total = precision.sum(axis=1) + 1e-9
        lasting = (precision * effect).sum(axis=1) / total
        seen = total > 1e-6
        centre = np.average(lasting, weights=total)
        spread = max(np.mean((lasting[seen] - centre) ** 2 - 1 / total[seen]), 0)
        rest = precision * (effect - lasting[:, None])
        lasting = (lasting - centre) * spread / (spread + 1 / total)
        # What a weekday's residuals share from one week to the next is a change of pattern, not noise.
        pairs = (precision[:, 1:] * precision[:, :-1]).sum() + 1e-9
        change = max((rest[:, 1:] * rest[:, :-1]).sum() / pairs - pairs**-0.5, 0)
        local = np.array(
            [[kernel_sum(row, _WEEKDAY_DAYS / 7) for row in table] for table in (rest, precision)]
        )
        factor = np.ones(len(mean))
        factor[used] = np.exp(
            (lasting[:, None] + change * local[0] / (change * local[1] + 1))[self._place].clip(-4, 3)
        )
        # Over a week the pattern only moves cases from one day to another.
        level = self._nearby(used * factor * self.span, 14) / (self._nearby(used * self.span, 14) + 1e-12)
        noise.factor = np.where(used, factor / np.maximum(level, 1e-12), 1)
