"""What one region's reports say of its log transmission rate, with its own prior divided out."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from pinn_sir.pinn import grid
from pinn_sir.pinn.training.loop import Training

# Reports can hardly tell the rate on one day from that on the next, so the evidence is kept on every third.
KNOT_DAYS = 3
# A direction in which the reports weigh less than this beside the prior holds only rounding errors.
_LEAST_SHARE = 1e-4
_LOOSENING = 10


class Evidence(NamedTuple):
    """A Gaussian likelihood: `values` is `matrix` times the curve on the `knots`, plus standard noise."""

    # Its first and last day are knots too. They are days in a calendar that all regions share.
    knots: np.ndarray
    matrix: np.ndarray
    values: np.ndarray

    def less(self, daily: np.ndarray) -> "Evidence":
        """Of the curve less a known one."""
        return self._replace(values=self.values - self.matrix @ daily[self.knots - self.knots[0]])


def gather_evidence(training: Training, first_day: int) -> Evidence:
    """From Laplace's approximation about the curves as they stand, which need not have settled."""
    loss, unknowns = training.loss, training.loss.unknowns
    assert loss.prior
    rate, days = unknowns.learned[0], np.arange(unknowns.days + 1)
    on = days[((first_day + days) % KNOT_DAYS == 0) | (days == 0) | (days == days[-1])]
    mean, covariance = _posterior(training, rate, on)
    # The prior leaves the level free, so it speaks only of differences.
    differences = np.diff(np.eye(len(on)), axis=0)
    of_differences = differences @ loss.prior.walk().covariance(days[-1], on) @ differences.T
    prior, precision = differences.T @ np.linalg.solve(of_differences, differences), np.linalg.inv(covariance)
    from_prior, directions = eigh(prior, precision)
    kept = from_prior < 1 - _LEAST_SHARE
    roots, rows = np.sqrt(1 - from_prior[kept]), directions[:, kept].T @ precision
    return Evidence(first_day + on, roots[:, None] * rows, rows @ mean / roots)


def _posterior(training: Training, rate: str, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the log rate on some days. Its log odds, if it lies between 0 and 1."""
    # A small epidemic grows or shrinks by luck as well, which says nothing of its rate.
    loss, widening = training.loss, training.widening(rivals=False)
    # This term too is a prior against sharp turns, which would pass for evidence once for every region.
    widening[loss[f"within_day/{rate}"].rows] = _LOOSENING**2
    system, step, _ = training.posterior(widening)
    network, head = list(loss.unknowns.heads).index(rate), loss.unknowns.heads[rate]
    outputs = training.outputs[network, 0, grid.PER_DAY * on].cpu()
    curve, slopes = outputs.numpy(), np.ones(len(on))
    if head.kind == "softplus":
        curve, slopes = head(outputs).log().numpy(), (head.slope(outputs) / head(outputs)).numpy()
    mean = curve + slopes * system.on_days(network, step)[on]
    return mean, np.outer(slopes, slopes) * system.covariances(network, on)
