"""The interface of a likelihood. The built-in ones and a researcher's own are all of this kind."""

from abc import ABC, abstractmethod

import numpy as np

from pinn_sir.observation.noise import Noise

# In the log of the expected report: the step of the finite differences in `linearise`.
_STEP = 1e-4
# A quantile of this many samples is right to about a tenth of a deviation.
_SAMPLES = 500


class Likelihood(ABC):
    """How the reports of one series scatter about what the model expects.

    A subclass gives `cost` and `sample`, and the other methods follow from those. In each, `prediction` is a
    NumPy array with the log of each report's expected value. `adapt(prediction, leverages)` may learn the
    noise between training steps. `linearise` and `interval` may be replaced by exact ones.

    Args:
        values: The reports, oldest first.

    Example:
        >>> import numpy as np
        >>> class Poisson(pinn_sir.Likelihood):
        ...     def cost(self, prediction):
        ...         return 2 * (np.exp(prediction) - self.values * prediction)
        ...
        ...     def sample(self, prediction, rng):
        ...         return rng.poisson(np.exp(prediction))
        >>> fit = pinn_sir.fit(pinn_sir.read_cases("seoul"), likelihoods={"cases": Poisson})
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    @abstractmethod
    def cost(self, prediction: np.ndarray) -> np.ndarray:
        """Twice the negative log likelihood of each report, up to a constant."""

    @abstractmethod
    def sample(self, prediction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random value for each report."""

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        """Learn the noise. A report's leverage, from 0 to 1, is how far the fit follows it."""
        return

    def linearise(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A residual and its slope in the prediction. Their product is half the cost's gradient."""
        below, here, above = (self.cost(prediction + step) / 2 for step in (-_STEP, 0, _STEP))
        gradient, curvature = (above - below) / (2 * _STEP), (above - 2 * here + below) / _STEP**2
        # In a heavy tail the cost bends the wrong way. No report may ask for a step of over 1 in logs.
        slope = np.sqrt(np.maximum(curvature, np.abs(gradient) + 1e-9))
        return gradient / slope, slope

    def variances(self, prediction: np.ndarray) -> np.ndarray:
        """(part, report): the variance of each log report that is known, from counting, and learned.

        The choice of the smoothness prior tries other sizes of the last two parts.
        """
        variance = self.linearise(prediction)[1] ** -2.0
        learned = type(self).adapt is not Likelihood.adapt
        return np.outer([not learned, 0, learned], variance)

    def interval(self, prediction: np.ndarray) -> np.ndarray:
        """The lower ends of the reports' 90% predictive intervals, then the upper ends."""
        return np.quantile(self._samples(prediction), [0.05, 0.95], axis=0)

    def summary(self, prediction: np.ndarray, day: np.ndarray, span: np.ndarray) -> Noise:
        """What a saved fit keeps, so that it loads without this class. Reports end on `day`."""
        mean, (low, high) = np.exp(prediction), self.interval(prediction)
        # Forecasts draw negative-binomial reports of the same variance.
        size = mean**2 / np.maximum(self._samples(prediction).var(axis=0) - mean, 1e-6 * mean**2)
        fitted = np.stack([day, span, self.values, mean, size], axis=1)
        return Noise(float(np.median(size[-7:])), (1.0,) * 7, fitted, {"q05": low, "q95": high})

    def _samples(self, prediction: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(0)
        return np.array([self.sample(prediction, rng) for _ in range(_SAMPLES)])
