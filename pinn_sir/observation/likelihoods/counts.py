"""Negative-binomial counts, with a learned dispersion, weekday pattern and outliers."""

import numpy as np

from pinn_sir.observation import negative_binomial
from pinn_sir.observation.breaks import SPARSE_DAYS
from pinn_sir.observation.likelihoods.base import Likelihood
from pinn_sir.observation.noise import LEAST_SHARE, Noise
from pinn_sir.observation.reports import Reports
from pinn_sir.observation.smoothing import kernel_sum

# Reporting habits change over months. These are the deviations, in days, of the kernels that follow them.
_DISPERSION_DAYS = 60
_WEEKDAY_DAYS = 28
# Where reports are rare, that of the dispersion is at least this many of them.
_DISPERSION_REPORTS = 20
# A report this many deviations off loses weight. About one in a thousand does so by chance.
_OUTLIER_DEVIATIONS = 3.2
# Overdispersion is the squared coefficient of variation beyond Poisson's.
_FIRST_OVERDISPERSION = 0.1
LEAST_OVERDISPERSION = 1e-4
_LARGEST_OVERDISPERSION = 5.0
# In logs. A larger departure of the fit from its weekly mean is a real jump in transmission.
_LARGEST_RIPPLE = 0.1
# The weeks on either side over which the median of that departure is taken.
_RIPPLE_WEEKS = 6


class Counts(Likelihood):
    """Counts with the mean m = factor * exp(prediction), and the variance m + overdispersion * m²."""

    def __init__(
        self, reports: Reports, first_weekday: int, least_overdispersion: float, *, outliers: bool = True
    ) -> None:
        start, self.day, self.values = reports.periods
        self.least, self.completeness = least_overdispersion, reports.completeness
        self.span = self.day - start
        # Among weekly reports, one that stands out is more likely a turn of the epidemic than an outlier.
        self.outliers = outliers and len(self.day) > 1 and np.median(np.diff(self.day)) < SPARSE_DAYS
        self.weekday = (first_weekday + self.day) % 7
        # A report of a week or more holds every weekday, and a stock (span 0) has no pattern to learn.
        self.patterned = (self.span > 0) & (self.span < 7)
        # The doubt in an unfinished count's share adds to the noise of the finished one.
        self.overdispersion = _FIRST_OVERDISPERSION + self.completeness.overdispersion
        # The weekday's effect, and a weight that is below 1 for an outlier.
        self.factor, self.weight = np.ones((2, len(self.values)))

    def mean(self, prediction: np.ndarray) -> np.ndarray:
        return self.factor * np.exp(prediction)

    def cost(self, prediction: np.ndarray) -> np.ndarray:
        return self.weight * self._deviance(self.mean(prediction))

    def sample(self, prediction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(negative_binomial.scatter(self.mean(prediction), 1 / self.overdispersion, rng))

    def linearise(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The working residual and root weight of iteratively reweighted least squares."""
        mean = self.mean(prediction)
        slope = np.sqrt(self.weight * mean / (1 + self.overdispersion * mean))
        return slope * (1 - self.values / mean), slope

    def variances(self, prediction: np.ndarray) -> np.ndarray:
        counting, unfinished = 1 / self.mean(prediction), self.completeness.overdispersion
        outlying = (1 / self.weight - 1) * (counting + self.overdispersion)
        return np.array([unfinished + outlying, counting, self.overdispersion - unfinished])

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        freedom = 1 - leverages.clip(0, 0.95)
        if self.patterned.sum() >= 14:
            final = prediction - np.log(np.maximum(self.completeness.share, LEAST_SHARE))
            self._learn_weekdays(self.mean(prediction), self._ripple(final))
            freedom = freedom * (1 - self.patterned * 6 / self.patterned.sum())
        mean = self.mean(prediction)
        if self.outliers:
            surprise = np.maximum(self._deviance(mean) / freedom, 1e-9)
            self.weight = np.sqrt(self.weight) * np.minimum(1, _OUTLIER_DEVIATIONS**2 / surprise)
        self._learn_dispersion(mean, freedom)

    def summary(self, prediction: np.ndarray, day: np.ndarray, span: np.ndarray) -> Noise:
        factors, daily = np.ones(7), span == 1
        factors[self.weekday[daily]] = self.factor[daily]
        fitted = np.stack([day, span, self.values, self.mean(prediction), 1 / self.overdispersion], axis=1)
        final_sizes = 1 / (self.overdispersion - self.completeness.overdispersion)
        share = self.completeness.share
        more = {"completeness": share, "final_dispersion": final_sizes} if (share != 1).any() else {}
        return Noise(float(final_sizes[-1]), tuple((factors / factors.mean()).tolist()), fitted, more)

    def _deviance(self, mean: np.ndarray) -> np.ndarray:
        return negative_binomial.deviance(self.values, mean, 1 / self.overdispersion)

    def _nearby(self, values: np.ndarray, width: float) -> np.ndarray:
        return kernel_sum(np.bincount(self.day, values), width)[self.day]

    def _learn_dispersion(self, mean: np.ndarray, freedom: np.ndarray) -> None:
        """Match the squared residuals to their expectation, less what the fit itself has absorbed."""
        extra = self.completeness.overdispersion
        width = max(_DISPERSION_DAYS, _DISPERSION_REPORTS * self.day[-1] / len(self.day))
        for _ in range(2):
            weight = self.weight / (1 + self.overdispersion * mean) ** 2
            # No single report may claim more than a few deviations' worth.
            squares = np.minimum((self.values - mean) ** 2, 16 * (mean + self.overdispersion * mean**2))
            excess = self._nearby(weight * (squares - freedom * (mean + extra * mean**2)), width)
            found = excess / (self._nearby(weight * freedom * mean**2, width) + 1e-9)
            self.overdispersion = np.clip(found, self.least, _LARGEST_OVERDISPERSION) + extra

    def _ripple(self, prediction: np.ndarray) -> np.ndarray:
        """The fitted flow's departure from its weekly mean: any weekday pattern in it is reporting's."""
        daily = np.interp(np.arange(self.day[-1] + 1), self.day, prediction - np.log(self.span))
        weekly = np.convolve(np.pad(daily, 3, "reflect", reflect_type="odd"), np.ones(7) / 7, "valid")
        # A pattern comes back in most weeks. Holidays also begin on one weekday, but only now and then.
        padded = np.pad(daily - weekly, 7 * _RIPPLE_WEEKS, constant_values=np.nan)
        around = np.sort(padded[self.day[:, None] + 7 * np.arange(2 * _RIPPLE_WEEKS + 1)], axis=1)
        # NaN sorts last. This is many times quicker than np.nanmedian.
        row, known = np.arange(len(around)), (~np.isnan(around)).sum(axis=1)
        median = (around[row, (known - 1) // 2] + around[row, known // 2]) / 2
        return median.clip(-_LARGEST_RIPPLE, _LARGEST_RIPPLE)

    def _learn_weekdays(self, mean: np.ndarray, ripple: np.ndarray) -> None:
        """A lasting pattern plus a slow change in it, each shrunk as far as the noise could explain it."""
        used = self.patterned
        place = (self.weekday[used], self.day[used] // 7)
        precision, effect = np.zeros((2, 7, place[1].max() + 1))
        precision[place] = (self.weight * mean / (1 + self.overdispersion * mean))[used]
        effect[place] = (np.log(self.factor) + ripple + np.minimum(self.values / mean - 1, 3))[used]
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
            (lasting[:, None] + change * local[0] / (change * local[1] + 1))[place].clip(-4, 3)
        )
        # Over a week the pattern only moves cases from one day to another.
        level = self._nearby(used * factor * self.span, 14) / (self._nearby(used * self.span, 14) + 1e-12)
        self.factor = np.where(used, factor / np.maximum(level, 1e-12), 1)
