"""Squared error, for the levels, the equations and the priors."""

from dataclasses import dataclass

import numpy as np

from pinn_sir.observation.likelihoods.base import Likelihood


@dataclass
class Normal(Likelihood):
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
        residual = (prediction - self.target) / self.deviation
        if np.isinf(self.huber):
            return residual, 1 / self.deviation
        root_weight = np.sqrt(self.huber / np.maximum(np.abs(residual), self.huber))
        return residual * root_weight, root_weight / self.deviation

    def sample(self, prediction: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(prediction, self.deviation)
