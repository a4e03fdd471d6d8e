"""90% intervals for a phase's rates that allow for errors which accumulate."""

from itertools import chain, combinations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.classical.piecewise.phase_fit import PhaseFit
from pinn_sir.dynamics.roles import reproduction_of

_NUDGE = 1e-7
# A direction with less than this share of the largest singular value is not identified.
_FLAT = 1e-5
_LEAST_RESIDUAL = 0.01


def phase_intervals(data: PhaseData, fit: PhaseFit) -> dict[str, tuple[float, float]]:
    """The 5% and 95% limits of each free rate and of `rt`."""
    if not data.free:
        return {}
    rt = reproduction_of(data.model, fit.rates)
    gradients = np.eye(len(data.free) + 1, len(fit.parameters))
    gradients[-1] = 0
    for index, name in enumerate(data.free if np.isfinite(rt) else ()):
        nudged = reproduction_of(data.model, fit.rates | {name: fit.rates[name] + _NUDGE})
        gradients[-1, index] = (nudged - rt) / _NUDGE
    root, effects = _covariance_root(fit, "active" in data.series)
    radius = stdtrit(_freedom(effects @ gradients.T), 0.95)
    values = np.r_[fit.parameters[: len(data.free)], rt if np.isfinite(rt) else np.nan]
    below, above = (reach(fit.parameters, root, sign * gradients, radius) for sign in (-1, 1))
    return {
        name: (float(np.maximum(low, 0)), min(high, data.limits.get(name, np.inf)))
        for name, low, high in zip([*data.free, "rt"], values - below, values + above, strict=True)
    }


def _covariance_root(fit: PhaseFit, has_active: bool) -> tuple[np.ndarray, np.ndarray]:
    """The square root of a sandwich estimate, and the effect of each report (rows) on the parameters.

    A surprise in one day's reports stays in every later level. So the surprises are taken as independent, not
    the residuals. One phase cannot tell real surprises from errors of reporting, so both variances are added.
    """
    people = 1 + np.nan_to_num(fit.counts)
    influence, unsettled = _influence(fit)
    errors = pd.DataFrame(fit.residuals * people).interpolate().fillna(0).to_numpy()
    reports = np.flatnonzero(np.isfinite(fit.residuals).any(axis=1))[:-1]
    # Real extra active cases, the first series, go on to infect and recover. Misreported ones do not.
    growth = np.diff(people, axis=0) / people[:-1, :1] * has_active
    effects = []
    for feedback in (0 * growth, growth):
        lasting = _lasting(influence / people[:, :, None], feedback)
        surprises = np.diff(errors, axis=0) - feedback * errors[:-1, :1]
        effects.append(np.add.reduceat(np.einsum("ds,dsp->dp", surprises, lasting), reports))
    unbiased = np.vstack(effects) * np.sqrt(len(reports) / max(len(reports) - 1, 1))
    # A series that never moved is no proof of a zero rate: allow each series one more report in the phase.
    single = lasting.reshape(-1, len(fit.parameters)) / np.sqrt(len(growth))
    return np.linalg.qr(np.vstack([unbiased, single, unsettled])).R, effects[-1]


def _lasting(influence: np.ndarray, feedback: np.ndarray) -> np.ndarray:
    """What one more person in a series does to the parameters through all later days, from the second day."""
    total = influence.copy()
    for day in reversed(range(len(feedback))):
        total[day] += total[day + 1]
        total[day, 0] += feedback[day] @ total[day + 1]
    return total[1:]


def _influence(fit: PhaseFit) -> tuple[np.ndarray, np.ndarray]:
    """What each residual does to the parameters, and a long stride (row) in each direction left open."""
    slopes = np.where(np.isfinite(fit.residuals)[:, :, None], fit.residual_slopes, 0.0)
    scale = np.linalg.norm(slopes, axis=(0, 1)).clip(1e-12)
    flat = slopes.reshape(-1, len(scale)) / scale
    squares, directions = np.linalg.eigh(flat.T @ flat)
    kept, directions = squares > _FLAT**2, directions / scale[:, None]
    inverse = directions[:, kept] / squares[kept] @ directions[:, kept].T
    return slopes @ inverse, directions[:, ~kept].T * max(fit.rmsle, _LEAST_RESIDUAL) / _FLAT


def _freedom(effects: np.ndarray) -> np.ndarray:
    """Satterthwaite's degrees of freedom: a few days with small counts may carry most of the variance."""
    spread = 3 * (effects**2).sum(axis=0) ** 2 / (effects**4).sum(axis=0).clip(1e-300)
    return np.where(spread > 0, np.minimum(spread, len(effects) - 1), len(effects) - 1).clip(1)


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
