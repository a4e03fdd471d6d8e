"""What unfinished counts will come to, given their completeness and the level that a fit expects."""

from typing import NamedTuple

import numpy as np

from pinn_sir.observation.completeness import Completeness

DRAWS = 2000
# Reporting has rare bad weeks, so shared errors follow Student's t with this many degrees of freedom.
_FREEDOM = 8
# An error above this part of what is unsettled is spread over more of the count, and may go either way.
_WIDEST = 0.5


class Level(NamedTuple):
    """For each report, what a fit expects of its final count."""

    mean: np.ndarray
    # The posterior variance of the log of that mean, were the shares exact.
    log_variance: np.ndarray
    # The negative binomial's, of the final count about the mean.
    overdispersion: np.ndarray


def draw_final_counts(
    reported: np.ndarray, completeness: Completeness, level: Level, rng: np.random.Generator
) -> np.ndarray:
    """(report, draw) final counts.

    A count above the fit's may be a busy day, or one reported faster than usual. Its departure is divided
    between the two by their variances, and only the first part raises what is still to come.
    """
    shape = (len(reported), DRAWS)
    count, share, withdrawn = reported[:, None], completeness.share[:, None], completeness.withdrawn[:, None]
    mean = level.mean[:, None] * np.exp(np.sqrt(level.log_variance)[:, None] * rng.standard_normal(shape))
    busy, fast = level.overdispersion[:, None], completeness.overdispersion[:, None]
    both = busy + fast
    departure = rng.gamma(1 / both + count, 1 / (1 / both + share * mean), shape).clip(1e-9)
    share_error = fast / both * np.log(departure) + np.sqrt(busy * fast / both) * rng.standard_normal(shape)
    share_error += completeness.errors.T @ rng.standard_t(_FREEDOM, (len(completeness.errors), DRAWS))

    # The error acts as a factor on the unsettled part, which keeps arrivals positive and skews them upwards.
    to_arrive = 1 - share * (1 - withdrawn)
    scale = np.maximum(to_arrive + share * withdrawn, completeness.deviation[:, None] / _WIDEST).clip(1e-9)
    arriving = mean * departure * (to_arrive + scale * np.expm1((-share_error / scale).clip(max=3)))
    if not withdrawn.any():
        arriving = arriving.clip(0)
    change = np.sign(arriving) * rng.poisson(np.abs(arriving))
    return (count + change - rng.binomial(count.astype(np.int64), withdrawn, shape)).clip(0)
