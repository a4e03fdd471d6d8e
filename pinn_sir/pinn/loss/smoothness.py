"""The smoothness loss: priors on how the rates move.

Under loss=counts, each day the log of a rate or of a reported fraction moves by a random step and, on rare
days, a jump. The transmission rate has a richer prior, in `pinn/prior/`.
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
from pinn_sir.pinn.networks.unknowns import FRACTION, Unknowns

# Under loss=levels: the days in which a rate's slope forgets itself, its daily change, and its first value.
_MEMORY = 2.0
_ROUGHNESS = 1.0
_FIRST_SLOPE = 0.3

# Deviations of the daily step in logs: the first, the largest, and a typical one, which counts as
# _PRIOR_WEIGHT observations.
_FIRST_STEP = 0.012
_LARGEST_STEP = 0.25
_TYPICAL_STEP = 0.005
_PRIOR_WEIGHT = 3.0
# Reports can seldom rule out a further daily step of this size in a rate, so its band allows for it.
_UNSEEN_STEP = 0.024
# How far a log rate may sag between two days, beside its share of that day's step.
_WITHIN_DAY = 0.015
_WITHIN_DAY_SHARE = 0.3
# A jump is rare and large. Reports date it only to a few days, over which it is spread.
_JUMP_CHANCE = 0.008
_JUMP_SIZE = 0.65
_JUMP_DAYS = 1.5
# A smaller change of a jump's deviation is no reversal.
_REVERSAL = 0.02


def slope_terms(unknowns: Unknowns) -> list[Term]:
    """A weak prior: the slope of each rate's pre-activation is an Ornstein-Uhlenbeck process."""
    gaps = np.diff(grid.times(unknowns.days))
    weights = np.stack([-np.exp(-gaps / _MEMORY), np.ones(len(gaps))], axis=1)
    innovations, terms = grid.combine(np.arange(len(gaps)), [0, 1], weights), []
    for name in unknowns.learned:
        function = partial(slope, name)
        terms += [
            squares(SMOOTHNESS, f"smoothness/{name}", {function: innovations}, _ROUGHNESS * np.sqrt(gaps)),
            # Without it a rate could dive for free towards the first day, and R_TD there would be enormous.
            squares(SMOOTHNESS, f"initial/{name}_slope", {function: grid.FIRST_DAY}, _FIRST_SLOPE),
        ]
    return terms


def random_walk_terms(unknowns: Unknowns, report_days: float) -> list[Term]:
    """For the rates beside transmission, and any drifting fraction. Reports are `report_days` apart."""
    rates = [name for name in unknowns.learned if name != unknowns.model.rate_names[0]]
    curves = {name: partial(log_rate, name) for name in rates}
    curves |= {name[1:]: partial(output, name) for name in unknowns.heads if name.startswith(FRACTION)}
    terms = []
    for name, curve in curves.items():
        steps = squares(
            SMOOTHNESS, f"smoothness/{name}", {curve: next_days(unknowns.days, -1, 1)}, _FIRST_STEP
        )
        within = within_days(name, curve, np.zeros(unknowns.days))
        steps.learner = StepSizes(steps.normal, within.normal, report_days)
        steps.band_variance = _UNSEEN_STEP**2 if name in rates else 0.0
        terms += [steps, within]
    return terms


def log_rate(name: str, state: State) -> Tensor:
    """The log of a positive rate, and the log odds of one that lies between 0 and 1."""
    return (
        state.outputs[name] if state.unknowns.heads[name].kind == "sigmoid" else torch.log(state.headed[name])
    )


def next_days(days: int, today: float, tomorrow: float) -> grid.Stencil:
    """A row for each day but the last: a weighted sum of a curve on that day and on the next."""
    return grid.combine(grid.PER_DAY * np.arange(days), [0, grid.PER_DAY], [today, tomorrow])


def within_days(name: str, function: Function, steps: np.ndarray, least: float = _WITHIN_DAY) -> Term:
    """Between two days a curve stays near the straight line, as nothing reported can say otherwise."""
    weights = [[grid.NODES[1] - 1, 1, 0, -grid.NODES[1]], [grid.NODES[2] - 1, 0, 1, -grid.NODES[2]]]
    starts = np.repeat(grid.PER_DAY * np.arange(len(steps)), 2)
    stencil = grid.combine(starts, [0, 1, 2, 3], np.tile(weights, (len(steps), 1)))
    return squares(SMOOTHNESS, f"within_day/{name}", {function: stencil}, within_day_deviations(steps, least))


def within_day_deviations(steps: np.ndarray, least: float = _WITHIN_DAY) -> np.ndarray:
    """From the deviation of each day's step."""
    return np.repeat(np.hypot(least, _WITHIN_DAY_SHARE * steps), 2)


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
        # MacKay's update: the sum of squares over the number of directions that the data determine.
        total = ((share * steps) ** 2).sum() + _PRIOR_WEIGHT * _TYPICAL_STEP**2
        usual = min(total / ((share * (1 - leverages)).sum() + _PRIOR_WEIGHT), _LARGEST_STEP**2)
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
        self.within.deviation = within_day_deviations(deviation)
