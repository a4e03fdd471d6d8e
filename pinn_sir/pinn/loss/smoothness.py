"""Learn how smooth a rate is.

From day to day the log of a rate moves by a trend, a random step and, on rare days, a jump. The sizes of the
first two are set by the evidence, and each day's chance of a jump by what the data around it say.
"""

import numpy as np

from pinn_sir.observation.smoothing import smooth
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.ode import prior
from pinn_sir.pinn.loss.quantities import Quantity
from pinn_sir.pinn.loss.total import Term
from pinn_sir.pinn.networks.unknowns import TREND

_TREND_PERSISTENCE = 0.96
# Typical deviations a day. They start the search, and count as _PRIOR_WEIGHT observations in it.
_STEP, _PUSH = 0.03, 0.001
_PRIOR_WEIGHT = 3.0
_WITHIN_DAY = 0.015
_JUMP_CHANCE, _JUMP_SIZE = 0.015, 0.35
# Reports can seldom rule out a step as small as the least, and bands that ignored it would be too narrow.
_LEAST_STEP, _LARGEST_STEP = 0.026, 0.25


def _within_days(name: str, quantity: Quantity, days: int, deviation: float) -> Term:
    """Between two days a curve stays near the straight line, as nothing reported can say otherwise."""
    first = np.repeat(grid.PER_DAY * np.arange(days), 2)
    weights = [[grid.NODES[1] - 1, 1, 0, -grid.NODES[1]], [grid.NODES[2] - 1, 0, 1, -grid.NODES[2]]]
    return prior(name, {quantity: grid.combine(first, [0, 1, 2, 3], np.tile(weights, (days, 1)))}, deviation)


def _evidence_variance(squares: np.ndarray, determined: np.ndarray, typical: float) -> float:
    """MacKay's update: the sum of squares over the number of directions that the data determine."""
    return float((squares.sum() + _PRIOR_WEIGHT * typical**2) / (determined.sum() + _PRIOR_WEIGHT))


class RatePrior:
    def __init__(self, rate: str, days: int, with_trend: bool, report_days: float) -> None:
        self.report_days = report_days
        starts = grid.PER_DAY * np.arange(days)
        parts = {("log_rate", rate): grid.combine(starts, [0, grid.PER_DAY], [-1, 1])}
        self.pushes = None
        self.terms: list[Term] = []
        if with_trend:
            parts["output", TREND] = grid.combine(starts, [0, grid.PER_DAY], [-0.5, -0.5])
            pushes = grid.combine(starts, [0, grid.PER_DAY], [-_TREND_PERSISTENCE, 1])
            self.pushes = prior(f"trend/{rate}", {("output", TREND): pushes}, _PUSH)
            self.terms += [
                self.pushes,
                prior(f"initial/{rate}_trend", {("output", TREND): grid.at_days(np.zeros(1, int))}, 0.02),
                _within_days(f"within_day/{rate}_trend", ("output", TREND), days, 0.01),
            ]
        self.steps = prior(f"smoothness/{rate}", parts, 2 * _STEP)
        self.within = _within_days(f"within_day/{rate}", ("log_rate", rate), days, _WITHIN_DAY)
        self.terms += [self.steps, self.within]
        self.learns_from = [self.steps, self.pushes] if self.pushes else [self.steps]

    def adapt(self, predictions: np.ndarray, leverages: np.ndarray) -> None:
        self._adapt_steps(predictions[self.steps.rows], leverages[self.steps.rows].clip(1e-6, 1 - 1e-6))
        if self.pushes:
            pushes, determined = predictions[self.pushes.rows], 1 - leverages[self.pushes.rows].clip(0, 1)
            variance = _evidence_variance(pushes**2, determined, _PUSH)
            self.pushes.normal.deviation = np.full(len(pushes), np.sqrt(variance))

    def _adapt_steps(self, steps: np.ndarray, leverages: np.ndarray) -> None:
        variances = self.steps.normal.deviation**2
        usual = variances.min()
        # What everything but a day's own prior says of its step: a mean, and a precision.
        precision = (1 / leverages - 1) / variances
        pull = steps / (leverages * variances)

        def evidence(variance: float) -> np.ndarray:
            return 0.5 * (pull**2 / (precision + 1 / variance) - np.log1p(variance * precision))

        odds = np.log(_JUMP_CHANCE) + evidence(usual + _JUMP_SIZE**2) - evidence(usual)
        chance = 1 / (1 + np.exp(-odds.clip(-30, 30)))
        share = usual / variances
        usual = _evidence_variance((share * steps) ** 2, share * (1 - leverages), _STEP)
        usual = np.clip(usual, _LEAST_STEP**2, _LARGEST_STEP**2)
        jumps = np.maximum(chance - _JUMP_CHANCE, 0) * _JUMP_SIZE**2
        if self.report_days > 1:
            # Reports date a jump no more closely than they are spaced.
            jumps = smooth(jumps, (self.report_days - 1) / 3)
        before = variances - variances.min()
        deviation = np.sqrt(usual + ((np.sqrt(before) + np.sqrt(jumps)) / 2) ** 2)
        self.steps.normal.deviation = deviation
        self.within.normal.deviation = np.repeat(np.hypot(_WITHIN_DAY, 0.3 * deviation), 2)
