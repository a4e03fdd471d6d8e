"""One region's two passes: a rough fit for its evidence, and its fit about the shared curve."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pinn_sir.devices import resolve_device
from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.job import FitJob, build_loss
from pinn_sir.pinn.loss.term import SMOOTHNESS, Learner
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.regions.evidence import Evidence, gather_evidence
from pinn_sir.pinn.regions.pooling import FIRST_TREND_RATIO, OWN_STEP, Departure, SharedCurve
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.settings import OptimizerSettings, WindowedSettings
from pinn_sir.pinn.training.loop import Training
from pinn_sir.pinn.training.setup import set_up_training
from pinn_sir.pinn.training.warm_start import warm_targets

# The fewest units that can bend on every day. With fewer, their stiffness would pass for evidence.
_ROUGH_NETWORK = WindowedSettings(units=6)
# Each step also learns the noise and the prior, and the second pass goes on from there.
_ROUGH_STEPS, _MORE_ADAPTATIONS = 4, 3
# The bands allow a departure of the usual size the unseen steps of a single fit, and others in proportion.
_UNSEEN_SHARES, _USUAL_SIZE = (0.3, 2.0), 0.003


class RoughFit(NamedTuple):
    evidence: Evidence
    # The networks' outputs at the collocation points, and what the loss has learned.
    outputs: np.ndarray
    learned: dict[str, Any]
    report_days: float
    unseen_step: float
    curves: dict[str, np.ndarray]


def fit_roughly(job: FitJob, inputs: FitInputs, first_day: int, earlier: Fit | None) -> RoughFit:
    """`first_day` places the region in the calendar of all."""
    loss, start = build_loss(inputs, job.terms or {})
    if earlier is not None:
        start = warm_targets(earlier, loss.unknowns, start, inputs.cases.dates[0])
    loss.weights[SMOOTHNESS] = 1.0
    training = set_up_training(
        inputs,
        loss,
        start,
        _ROUGH_NETWORK,
        OptimizerSettings(),
        job.rk4_step,
        job.seed,
        resolve_device(job.device),
    )
    for _ in range(_ROUGH_STEPS):
        training.advance()
    try:
        evidence = gather_evidence(training, first_day)
    except ValueError as error:  # That of a matrix which is singular or not finite.
        raise InputError(
            f"{inputs.cases.name}: its first fit did not come near the counts. Fit it alone to see why."
        ) from error
    unseen = loss[f"smoothness/{inputs.model.rate_names[0]}"].band_variance
    assert unseen
    return RoughFit(
        evidence,
        training.outputs[:, 0].cpu().numpy(),
        loss.state_dict(),
        inputs.report_days,
        float(np.sqrt(np.mean(unseen(loss.state(training.outputs))))),
        training.daily_curves(),
    )


def fit_about(
    job: FitJob, inputs: FitInputs, rough: RoughFit, shared: SharedCurve, departure: Departure
) -> Fit:
    """A region that does not follow the shared curve keeps the prior of a single fit."""
    loss, _ = build_loss(inputs, job.terms or {})
    loss.load_state_dict(rough.learned | {"memories": {}})
    rate = inputs.model.rate_names[0]
    unseen = rough.unseen_step * np.clip(departure.size / _USUAL_SIZE, *_UNSEEN_SHARES)
    loss[f"smoothness/{rate}"].band_variance = lambda _: unseen**2
    if not departure.follows:
        return job.train(inputs, loss, rough.outputs, None, None)
    _centre_prior(loss, rate, shared.between(*rough.evidence.knots[[0, -1]]), departure.size)
    return job.train(inputs, loss, rough.outputs, _adapt_briefly, None)


def _centre_prior(loss: Loss, rate: str, shared: SharedCurve, size: float) -> None:
    """Make the smoothness prior that of the departure. Its steps and jumps are learned anew."""
    steps, pushes = loss[f"smoothness/{rate}"], loss[f"trend/{rate}"]
    assert steps.learner
    steps.normal.target = np.diff(shared.log_rate)
    steps.normal.deviation = np.full(len(steps.normal), OWN_STEP)
    steps.learner = _AboutTargets(steps.learner, steps.normal.target)
    steps.shared_errors = lambda _: np.diff(shared.errors)
    pushes.normal.deviation, pushes.learner = np.full(len(pushes.normal), size), None
    loss[f"initial/{rate}_trend"].normal.deviation = np.array([FIRST_TREND_RATIO * size])


def _adapt_briefly(training: Training) -> None:
    training.position.adaptations_left = min(training.position.adaptations_left, _MORE_ADAPTATIONS)


@dataclass
class _AboutTargets:
    learner: Learner
    targets: np.ndarray

    def adapt(self, prediction: np.ndarray, leverages: np.ndarray) -> None:
        self.learner.adapt(prediction - self.targets, leverages)
