"""A proportion or a rate: binomial where its denominator is known, rounded, and with a learned scatter."""

import numpy as np
import pandas as pd

from pinn_sir.observation import negative_binomial
from pinn_sir.observation.likelihoods.counts import LEAST_OVERDISPERSION, Counts
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.reports import Reports

# No share is taken to be finer than this part of the mean share.
_FINEST_STEP = 1e-3


class Share(Counts):
    """Each share is taken as a count out of as many trials as give it its binomial and rounding variance."""

    def __init__(self, reports: Reports, first_weekday: int, readings: pd.DataFrame, step: float) -> None:
        super().__init__(reports, first_weekday, LEAST_OVERDISPERSION)
        self.shares = self.values / self.span
        denominators = readings.groupby("date")["denominator"].sum().to_numpy()
        self.denominators = np.where(denominators > 0, denominators, np.inf)
        # A zero is anything too small to show, so it is no more exact than the smallest share that does.
        smallest = self.shares[self.shares > 0].min() * (self.shares == 0).any() * (denominators == 0)
        self.step = np.maximum(smallest, max(step, _FINEST_STEP * self.shares.mean()))
        self._count_trials(self.shares + self.step + 1 / self.denominators)

    def mean(self, prediction: np.ndarray) -> np.ndarray:
        return self.trials / self.span * super().mean(prediction)

    def sample(self, prediction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return super().sample(prediction, rng) / self.trials

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        self._count_trials(self.mean(prediction) / self.trials)
        super().adapt(prediction, leverages)

    def summary(self, prediction: np.ndarray, day: np.ndarray, span: np.ndarray) -> Noise:
        counts, mean = super().summary(prediction, day, span), self.mean(prediction)
        low, high = (negative_binomial.quantile(p, mean, counts.size) / self.trials for p in (0.05, 0.95))
        ends = {"q05": (low - self.step / 2).clip(0), "q95": high + self.step / 2}
        fitted = np.stack([day, span, self.shares, mean / self.trials, counts.size], axis=1)
        return Noise(counts.dispersion, counts.weekday, fitted, ends)

    def _count_trials(self, expected: np.ndarray) -> None:
        expected = np.maximum(expected, self.step / 2)
        binomial = expected * (1 - expected).clip(0.01) / self.denominators
        self.trials = expected / (binomial + self.step**2 / 12)
        self.values = self.trials * self.shares
