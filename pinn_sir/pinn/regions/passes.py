"""One region's two passes: a rough fit for its evidence, and its fit about the shared curve."""

import zlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.job import FitJob, build_loss
from pinn_sir.pinn.loss.term import SMOOTHNESS
from pinn_sir.pinn.prior.learned import NO_BELIEF
from pinn_sir.pinn.regions.evidence import Evidence, gather_evidence
from pinn_sir.pinn.regions.pooling import Departure, SharedCurve
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.settings import WindowedSettings
from pinn_sir.pinn.training.loop import Training
from pinn_sir.pinn.training.warm_start import warm_targets

# The fewest units that can bend on every day. With fewer, their stiffness would pass for evidence.
_ROUGH_NETWORK = WindowedSettings(units=6)
# The second pass goes on from the noise that the first has learned, for this many more steps.
_MORE_ADAPTATIONS = 1


class RoughFit(NamedTuple):
    evidence: Evidence
    # The networks' outputs at the collocation points, and what the loss has learned.
    outputs: np.ndarray
    learned: dict[str, Any]
    generation: float
    curves: dict[str, np.ndarray]


def fit_roughly(job: FitJob, inputs: FitInputs, first_day: int, earlier: Fit | None) -> RoughFit:
    """`first_day` places the region in the calendar of all."""
    loss, start = build_loss(inputs, job.terms or {})
    if earlier is not None:
        start = warm_targets(earlier, loss.unknowns, start, inputs.cases.dates[0])
    loss.weights[SMOOTHNESS] = 1.0
    training = job.set_up(inputs, loss, start, _ROUGH_NETWORK)
    training.run_roughly()
    try:
        evidence = gather_evidence(training, first_day)
    except ValueError as error:  # That of a matrix which is singular or not finite.
        raise InputError(
            f"{inputs.cases.name}: its first fit did not come near the counts. Fit it alone to see why."
        ) from error
    assert loss.prior
    outputs = training.outputs[:, 0].cpu().numpy()
    return RoughFit(evidence, outputs, loss.state_dict(), loss.prior.generation, training.daily_curves())


def fit_about(
    job: FitJob, inputs: FitInputs, rough: RoughFit, shared: SharedCurve, departure: Departure
) -> Fit:
    """A region that does not follow the shared curve keeps the prior of a single fit."""
    belief = (
        shared.between(*rough.evidence.knots[[0, -1]]).belief(departure) if departure.follows else NO_BELIEF
    )
    belief = replace(belief, stream=zlib.crc32(inputs.cases.name.encode(errors="replace")))
    loss, _ = build_loss(inputs, job.terms or {}, belief)
    loss.load_state_dict(rough.learned | {"memories": {}})
    # The rough fit is near enough for the prior to be chosen at once.
    return job.train(inputs, loss, rough.outputs, _go_on, None)


def _go_on(training: Training) -> None:
    training.choose_prior()
    training.position.adaptations_left = min(training.position.adaptations_left, _MORE_ADAPTATIONS)
