"""Concentrations: heavy-tailed errors in logs, non-detects, and a level and noise for each site."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import stdtr

from pinn_sir.observation.likelihoods.base import Likelihood
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.periods import day_numbers
from pinn_sir.observation.smoothing import kernel_sum

# Student's degrees of freedom, and the peak of that density.
_TAILS = 4
_PEAK = 3 / 8
# In logs: the errors' first scale, which counts as _PRIOR_SAMPLES samples, and their least.
_FIRST_SCALE = 0.3
_PRIOR_SAMPLES = 2
_LEAST_SCALE = 0.02
# A site's own noise must outweigh this many samples with the noise of all sites.
_SITE_SAMPLES = 8
# The sites' first levels are taken about their mean over a kernel of this deviation in days, in turn.
_COMMON_DAYS = 7
_ROUNDS = 10


def log_readings(readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The log of each reading or detection limit, and what its site's level and the water flow add to it."""
    logs = np.log(readings["value"].fillna(readings["limit"]).to_numpy())
    flows = np.log(readings["water_flow"].where(readings["water_flow"] > 0))
    # Rain dilutes. A sample with no flow is taken at its site's usual one.
    dilution = (flows.groupby(readings["site"]).transform("median") - flows).fillna(0).to_numpy()
    day, site = day_numbers(readings["date"]), pd.factorize(readings["site"])[0]
    day -= day.min()
    levels = np.zeros(len(logs))
    for _ in range(_ROUNDS):
        sums, counts = (
            kernel_sum(np.bincount(day, x), _COMMON_DAYS) for x in (logs - dilution - levels, None)
        )
        levels = (np.bincount(site, logs - dilution - sums[day] / counts[day]) / np.bincount(site))[site]
        levels -= levels.mean()
    return logs, dilution + levels


class Concentration(Likelihood):
    """A report is all the samples of one day. Its prediction is the log concentration at an average site."""

    def __init__(self, readings: pd.DataFrame) -> None:
        self.logs, self.offsets = log_readings(readings)
        self.report, self.site = (pd.factorize(readings[key])[0] for key in ("date", "site"))
        self.detected = readings["value"].notna().to_numpy()
        # Replicates share their sample's luck, so together they count as one.
        self.weight = 1 / readings.groupby(["date", "site"])["date"].transform("size").to_numpy()
        self.scale = np.full(len(self.logs), _FIRST_SCALE)
        self.values = np.exp(self._mean(self.logs))

    def cost(self, prediction: np.ndarray) -> np.ndarray:
        errors = self._errors(prediction)
        censored = -2 * np.log(stdtr(_TAILS, errors) + 1e-300)
        return self._sum(np.where(self.detected, (_TAILS + 1) * np.log1p(errors**2 / _TAILS), censored))

    def sample(self, prediction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        logs = prediction[self.report] + self.offsets + self.scale * rng.standard_t(_TAILS, len(self.logs))
        return np.exp(self._mean(np.where(self.detected, logs, np.maximum(logs, self.logs))))

    def linearise(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pulls, weights = self._pulls(prediction)
        slope = np.sqrt(self._sum(weights / self.scale**2))
        return -self._sum(pulls / self.scale) / slope, slope

    def variances(self, prediction: np.ndarray) -> np.ndarray:
        # A day of non-detects says how low the concentration is, but nothing of the noise.
        variance, measured = self.linearise(prediction)[1] ** -2.0, self._sum(self.detected) > 0
        return np.array([variance * ~measured, 0 * variance, variance * measured])

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        """A step of expectation-maximisation for each site's level and noise."""
        pulls, weights = self._pulls(prediction)
        squares = self.weight * pulls * self._errors(prediction) * self.scale**2
        precisions = self.weight * weights / self.scale**2
        of_report = np.bincount(self.report, precisions)[self.report]
        followed = leverages.clip(0, 0.95)[self.report] * precisions / of_report
        # A non-detect's expected square, less one, is what its pull times its error gives.
        squares, freedom = squares + ~self.detected * self.weight * self.scale**2, self.weight - followed
        usual = (squares.sum() + _PRIOR_SAMPLES * _FIRST_SCALE**2) / (freedom.sum() + _PRIOR_SAMPLES)
        by_site = partial(np.bincount, self.site)
        variances = (by_site(squares) + _SITE_SAMPLES * usual) / (by_site(freedom) + _SITE_SAMPLES)
        moves = (by_site(self.weight * pulls / self.scale) / (by_site(precisions) + 1))[self.site]
        self.scale = np.sqrt(variances.clip(_LEAST_SCALE**2))[self.site]
        self.offsets = self.offsets + moves - moves.mean()

    def summary(self, prediction: np.ndarray, day: np.ndarray, span: np.ndarray) -> Noise:
        """Several samples show as their geometric mean, and a non-detect as its limit."""
        low, high = self.interval(prediction)
        size = 1 / self._mean(self.scale**2) * self._sum(np.ones(len(self.logs)))
        expected = np.exp(prediction + self._mean(self.offsets))
        fitted = np.stack([day, span, self.values, expected, size], axis=1)
        non_detects = np.bincount(self.report, ~self.detected)
        more = {"q05": low * (1 - 1e-9), "q95": high * (1 + 1e-9), "non_detects": non_detects}
        return Noise(float(np.median(size[-7:])), (1.0,) * 7, fitted, more)

    def _errors(self, prediction: np.ndarray) -> np.ndarray:
        return (self.logs - self.offsets - prediction[self.report]) / self.scale

    def _pulls(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each sample, in its scale: its log likelihood's slope in the prediction, and its weight."""
        errors = self._errors(prediction)
        weights = (_TAILS + 1) / (_TAILS + errors**2)
        density = _PEAK * (1 + errors**2 / _TAILS) ** (-(_TAILS + 1) / 2)
        hazard = density / (stdtr(_TAILS, errors) + 1e-300)
        curvature = hazard * (hazard + (weights * errors).clip(0)) + 1e-9
        return np.where(self.detected, weights * errors, -hazard), np.where(self.detected, weights, curvature)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.report, self.weight * values)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return self._sum(values) / self._sum(np.ones(len(values)))
