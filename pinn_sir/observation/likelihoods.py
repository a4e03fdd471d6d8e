"""How a term scores its predictions. A cost is twice a negative log likelihood, up to a constant."""

from dataclasses import dataclass

import numpy as np

from pinn_sir.observation import negative_binomial


@dataclass
class Normal:
    """Squared error. Beyond `huber` deviations the cost grows linearly, so that a wild value cannot rule."""

    deviation: np.ndarray
    target: np.ndarray
    huber: float = np.inf

    def __len__(self) -> int:
        return len(self.target)

    def cost(self, prediction: np.ndarray) -> np.ndarray:
        size = np.abs(prediction - self.target) / self.deviation
        inner = np.minimum(size, self.huber)
        return inner * (2 * size - inner)

    def linearise(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A residual and its slope in the prediction. Their product is half the cost's gradient."""
        residual = (prediction - self.target) / self.deviation
        if np.isinf(self.huber):
            return residual, 1 / self.deviation
        root_weight = np.sqrt(self.huber / np.maximum(np.abs(residual), self.huber))
        return residual * root_weight, root_weight / self.deviation


@dataclass
class NegativeBinomial:
    """Counts with mean m = factor * exp(prediction) and variance m + overdispersion * m²."""

    counts: np.ndarray
    overdispersion: np.ndarray
    factor: np.ndarray
    # Below 1 for an outlier.
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.counts)

    def mean(self, prediction: np.ndarray) -> np.ndarray:
        return self.factor * np.exp(prediction)

    def deviance(self, mean: np.ndarray) -> np.ndarray:
        return negative_binomial.deviance(self.counts, mean, 1 / self.overdispersion)

    def cost(self, prediction: np.ndarray) -> np.ndarray:
        return self.weight * self.deviance(self.mean(prediction))

    def linearise(self, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The working residual and root weight of iteratively reweighted least squares."""
        mean = self.mean(prediction)
        inflation = 1 + self.overdispersion * mean
        slope = np.sqrt(self.weight * mean / inflation)
        return slope * (1 - self.counts / mean), slope
