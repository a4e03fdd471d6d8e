"""Joint draws of regions and weeks from their quantiles, tied by a Gaussian copula."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pinn_sir.forecasting.targets import WEEK


class Copula(NamedTuple):
    # By week ahead, from 0 on: the share of a forecast's variance that the regions have in common.
    shared: tuple[float, ...] = (0.5,)
    # The correlation of a forecast's errors a week apart.
    persistence: float = 0.8

    def levels(self, days: np.ndarray, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For one region after another, the (days, draws) quantile levels at so many `days` ahead."""
        shared = np.interp(days / WEEK, range(len(self.shared)), self.shared)[:, None]
        kept = self.persistence ** (np.diff(days) / WEEK)

        def path() -> np.ndarray:
            scores = rng.standard_normal((len(days), draws))
            for row, share in enumerate(kept, start=1):
                scores[row] = share * scores[row - 1] + np.sqrt(1 - share**2) * scores[row]
            return scores

        common = path()
        while True:
            yield ndtr(np.sqrt(shared) * common + np.sqrt(1 - shared) * path())
