"""The smoothness loss: priors on how the rates move.

Under loss=counts, each day the log of a rate moves by a trend, a random step and, on rare days, a jump.
The sizes of the first two are set by the evidence, and each day's chance of a jump by the data around it.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pinn_sir.observation.likelihoods.normal import Normal
from pinn_sir.observation.smoothing import smooth
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.state import State, output, slope
from pinn_sir.pinn.loss.term import SMOOTHNESS, Function, Term, squares
from pinn_sir.pinn.networks.unknowns import FRACTION, TREND, Unknowns

# Under loss=levels a rate's slope forgets itself over _MEMORY days, and is pushed about by _ROUGHNESS a day.
_MEMORY, _ROUGHNESS, _FIRST_SLOPE = 2.0, 1.0, 0.3

# A series often begins just as transmission is changing. A narrower first trend would flatten its first days.
TREND_PERSISTENCE, FIRST_TREND = 0.88, 0.05
# Typical deviations a day, which count as _PRIOR_WEIGHT observations, and those that start the search.
_STEP, _PUSH, _PRIOR_WEIGHT = 0.005, 0.003, 3.0
FIRST_STEP, FIRST_PUSH, _LARGEST_STEP = 0.012, 0.004, 0.25
_WITHIN_DAY = 0.015
# A jump is rare and large. Reports date it only to a few days, over which it is spread.
_JUMP_CHANCE, _JUMP_SIZE, _JUMP_DAYS = 0.008, 0.65, 1.5
_REVERSAL = 0.02
# Reports can seldom rule out a daily step of this size for each day of a generation, so the bands allow it.
_UNSEEN_STEP, _USUAL_GENERATION = 0.0048, 5.0


def slope_terms(unknowns: Unknowns) -> list[Term]:
    """A weak prior: the slope of each rate's pre-activation is an Ornstein-Uhlenbeck process."""
    gaps = np.diff(grid.times(unknowns.days))
    weights = np.stack([-np.exp(-gaps / _MEMORY), np.ones(len(gaps))], axis=1)
    pushes, terms = grid.combine(np.arange(len(gaps)), [0, 1], weights), []
    for name in unknowns.learned:
        function = partial(slope, name)
        terms += [
            squares(SMOOTHNESS, f"smoothness/{name}", {function: pushes}, _ROUGHNESS * np.sqrt(gaps)),
            # Without it a rate could dive for free towards the first day, and R_TD there would be enormous.
            squares(SMOOTHNESS, f"initial/{name}_slope", {function: grid.FIRST_DAY}, _FIRST_SLOPE),
        ]
    return terms


def random_walk_terms(unknowns: Unknowns, report_days: float) -> list[Term]:
    """The learned prior of the rates and of any drifting fraction. Reports are `report_days` apart."""
    starts, terms = grid.PER_DAY * np.arange(unknowns.days), []

    def pairs(today: float, tomorrow: float) -> grid.Stencil:
        return grid.combine(starts, [0, grid.PER_DAY], [today, tomorrow])

    model = unknowns.model
    generation = getattr(model.generation, "mean", _USUAL_GENERATION)
    curves = {name: partial(_log_rate, name) for name in unknowns.learned}
    curves |= {name[1:]: partial(output, name) for name in unknowns.heads if name.startswith(FRACTION)}
    for name, curve in curves.items():
        parts, trend = {curve: pairs(-1, 1)}, partial(output, TREND)
        if name == model.rate_names[0]:
            parts[trend] = pairs(-0.5, -0.5)
            pushes = squares(SMOOTHNESS, f"trend/{name}", {trend: pairs(-TREND_PERSISTENCE, 1)}, FIRST_PUSH)
            # A longer interval bends R further for the same change in growth. That must not pass for jumps.
            pushes.learner = PushSize(pushes.normal, _PUSH * max(generation / _USUAL_GENERATION, 1))
            terms += [
                pushes,
                squares(SMOOTHNESS, f"initial/{name}_trend", {trend: grid.FIRST_DAY}, FIRST_TREND),
                _within_days(f"{name}_trend", trend, starts, 0.01),
            ]
        steps = squares(SMOOTHNESS, f"smoothness/{name}", parts, FIRST_STEP)
        within = _within_days(name, curve, starts, _WITHIN_DAY)
        steps.learner = StepSizes(steps.normal, within.normal, report_days)
        if name in unknowns.learned:
            steps.band_variance = lambda _: (_UNSEEN_STEP * generation) ** 2
        terms += [steps, within]
    return terms


def _log_rate(name: str, state: State) -> Tensor:
    """The log of a positive rate, and the log odds of one that lies between 0 and 1."""
    return (
        state.outputs[name] if state.unknowns.heads[name].kind == "sigmoid" else torch.log(state.headed[name])
    )


def _within_days(name: str, function: Function, starts: np.ndarray, deviation: float) -> Term:
    """Between two days a curve stays near the straight line, as nothing reported can say otherwise."""
    weights = [[grid.NODES[1] - 1, 1, 0, -grid.NODES[1]], [grid.NODES[2] - 1, 0, 1, -grid.NODES[2]]]
    stencil = grid.combine(np.repeat(starts, 2), [0, 1, 2, 3], np.tile(weights, (len(starts), 1)))
    return squares(SMOOTHNESS, f"within_day/{name}", {function: stencil}, deviation)


def _evidence_variance(squared: np.ndarray, determined: np.ndarray, typical: float) -> float:
    """MacKay's update: the sum of squares over the number of directions that the data determine."""
    return float((squared.sum() + _PRIOR_WEIGHT * typical**2) / (determined.sum() + _PRIOR_WEIGHT))


@dataclass
class PushSize:
    pushes: Normal
    typical: float = _PUSH

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        variance = _evidence_variance(prediction**2, 1 - leverages.clip(0, 1), self.typical)
        self.pushes.deviation = np.full(len(prediction), np.sqrt(variance))


@dataclass
class StepSizes:
    steps: Normal
    within: Normal
    report_days: float
    # For each day's jump: how often the change that it wanted has reversed, and the last such change.
    memory: np.ndarray = field(default_factory=lambda: np.zeros(2))

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        steps, leverages, variances = prediction, leverages.clip(1e-6, 1 - 1e-6), self.steps.deviation**2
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
        usual = min(usual, _LARGEST_STEP**2)
        jumps = np.maximum(chance - _JUMP_CHANCE, 0) * _JUMP_SIZE**2
        jumps = smooth(jumps, np.hypot(_JUMP_DAYS, (self.report_days - 1) / 3))
        before = np.sqrt(variances - variances.min())
        wanted = np.sqrt(jumps) - before
        # A jump that comes and goes would never settle, so from the second each reversal halves its pace.
        reversals, last = self.memory
        reversals = reversals + (wanted * last < -(_REVERSAL**2))
        self.memory = np.array([reversals, wanted])
        deviation = np.sqrt(usual + (before + wanted / 2 ** np.maximum(reversals, 1)) ** 2)
        self.steps.deviation = deviation
        self.within.deviation = np.repeat(np.hypot(_WITHIN_DAY, 0.3 * deviation), 2)
