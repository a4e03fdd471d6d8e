"""90% intervals for the phases' rates, from the surprises in the reports and the kind of noise they are."""

from itertools import chain, combinations

import numpy as np
from scipy.special import stdtrit

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.classical.piecewise.phase_fit import PhaseFit
from pinn_sir.classical.piecewise.surprises import PhaseNoise
from pinn_sir.dynamics.roles import reproduction_of

# The step of finite differences in a rate, per day.
_NUDGE = 1e-7
# A direction with less than this share of the largest singular value is not identified.
_FLAT = 1e-5
# The RMSLE is taken as at least this, so that an exact fit still leaves such a direction wide open.
_LEAST_RESIDUAL = 0.01
# A series that moves by fewer people than this in a phase has hardly moved.
_FEW_REPORTS = 10
# With fewer reports than this beyond one for each parameter, the residuals cannot show the noise.
_FEW_SPARE = 3
# The degrees of freedom of the error in a phase's first active count. They are few, because the last few
# reports of a wave carry most of the misreports.
_START_FREEDOM = 10
# The true active count at a phase's start is at least this share of the reported one.
_LEAST_TRUE_SHARE = 0.1


def interval_columns(data: PhaseData, fit: PhaseFit, noise: PhaseNoise, rt: float) -> dict[str, float]:
    """The 5% and 95% limits of each free rate and of `rt`, which is NaN where nobody is ever removed."""
    gradients = np.eye(len(data.free) + 1, len(fit.parameters))
    gradients[-1] = 0
    for index, name in enumerate(data.free if np.isfinite(rt) else ()):
        nudged = reproduction_of(data.model, fit.rates | {name: fit.rates[name] + _NUDGE}, range(*fit.span))
        gradients[-1, index] = (nudged - rt) / _NUDGE
    effects, unseen, per_case = _effects(fit, noise)
    root = np.linalg.qr(np.vstack([*effects, unseen])).R
    radius = stdtrit(_freedom(((effects @ gradients.T) ** 2).sum(axis=0)), 0.95)
    values = np.r_[fit.parameters[: len(data.free)], rt]
    # The rates go as one over the active cases that the phase truly starts from.
    error = stdtrit(_START_FREEDOM, 0.95) * np.sqrt(noise.start_variance) * np.array([[-1], [1]])
    shifts = gradients @ per_case * error / (1 - error / noise.track.active[0]).clip(_LEAST_TRUE_SHARE)
    below, above = (
        np.hypot(reach(fit.parameters, root, sign * gradients, radius), (sign * shifts).max(axis=0))
        for sign in (-1, 1)
    )
    columns = {}
    for name, low, high in zip([*data.free, "rt"], values - below, values + above, strict=True):
        columns[f"{name}_q05"] = float(np.maximum(low, 0))
        columns[f"{name}_q95"] = min(high, data.limits.get(name, np.inf))
    return columns


def _effects(fit: PhaseFit, noise: PhaseNoise) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Independent errors of the parameters, whose squares add up to a sandwich estimate of their covariance.

    First (kinds of noise, reports, parameters), then rows for what no report shows. Last comes the effect
    of one more active case at the start.
    """
    track, (influence, unsettled) = noise.track, _influence(fit)
    people = track.people[:, :, None]
    # What one more person does to the parameters: in one level, in all levels from then on, and by infecting.
    once = influence[np.ix_(track.days, track.series)] / people
    onwards, weighted = (np.cumsum(x[::-1], axis=0)[::-1] for x in (once, once * people))
    infecting = (weighted - onwards * people).sum(axis=1) / track.active[:, None]
    spreading = track.infecting[:, None] * infecting[:, None]
    # The first row's own error shifts the whole curve. Every later report is a sample of its size.
    first = (onwards[1] + spreading[0] * track.starts_from_active) * people[0] / people[1:]
    lasting, fleeting = np.sqrt(1 - noise.fleeting)[:, None], np.sqrt(noise.fleeting.clip(0) / 2)[:, None]
    kinds = [
        lasting * np.sqrt(1 - noise.misreported) * (onwards + spreading)[1:],
        lasting * np.sqrt(noise.misreported) * onwards[1:],
        fleeting * once[1:],
        fleeting * first / np.sqrt(len(first)),
    ]
    # A series that hardly moved is no proof of a zero rate: allow it one more report in the phase.
    unseen = (np.ptp(track.people, axis=0) < _FEW_REPORTS) / len(first)
    if noise.surprises.size - len(fit.parameters) < _FEW_SPARE:
        # The curve can pass through every report, but counts are never free of Poisson noise.
        unseen = unseen + np.abs(np.diff(track.people, axis=0))
    single = (onwards[1:] * np.sqrt(unseen)[..., None]).reshape(-1, len(fit.parameters))
    effects = np.einsum("rs,krsp->krp", noise.surprises, kinds)
    return effects, np.vstack([single, unsettled]), infecting[0]


def _influence(fit: PhaseFit) -> tuple[np.ndarray, np.ndarray]:
    """What each residual does to the parameters, and a long stride (row) in each direction left open."""
    slopes = np.where(np.isfinite(fit.residuals)[:, :, None], fit.residual_slopes, 0.0)
    scale = np.linalg.norm(slopes, axis=(0, 1)).clip(1e-12)
    flat = slopes.reshape(-1, len(scale)) / scale
    squares, directions = np.linalg.eigh(flat.T @ flat)
    kept, directions = squares > _FLAT**2, directions / scale[:, None]
    inverse = directions[:, kept] / squares[kept] @ directions[:, kept].T
    return slopes @ inverse, directions[:, ~kept].T * max(fit.rmsle, _LEAST_RESIDUAL) / _FLAT


def _freedom(variances: np.ndarray) -> np.ndarray:
    """Satterthwaite's degrees of freedom: a few days with small counts may carry most of the variance."""
    spread = 3 * variances.sum(axis=0) ** 2 / (variances**2).sum(axis=0).clip(1e-300)
    return np.where(spread > 0, np.minimum(spread, len(variances) - 1), len(variances) - 1).clip(1)


def reach(centre: np.ndarray, root: np.ndarray, gradients: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """How far each linear function (row) can rise within `centre + z @ root`, |z| <= radius, none negative.

    Without that limit, two rates that trade off, as theta and kappa do, would widen every other interval.
    Each set of parameters is held at zero in turn, and the rest of the ball is spent on the function.
    """
    near = np.flatnonzero(centre < radius.max() * np.linalg.norm(root, axis=0)).tolist()
    pulls, best = gradients @ root.T, np.zeros(len(gradients))
    for held in map(list, chain.from_iterable(combinations(near, size) for size in range(len(near) + 1))):
        basis, triangle = np.linalg.qr(root[:, held])
        pinned = basis @ np.linalg.lstsq(triangle.T, -centre[held], rcond=0)[0]
        left = radius**2 - pinned @ pinned
        along = pulls - pulls @ basis @ basis.T
        length = np.linalg.norm(along, axis=1)
        # A function of the held parameters alone leaves only rounding errors here.
        length[length <= 1e-12 * np.linalg.norm(pulls, axis=1)] = np.inf
        shift = (pinned + along * (np.sqrt(left.clip(0)) / length)[:, None]) @ root
        shift[:, held] = -centre[held]
        allowed = (left >= 0) & (centre + shift >= -1e-12).all(axis=1)
        best = np.maximum(best, np.where(allowed, (shift * gradients).sum(axis=1), 0))
    return best
