"""What kind of noise the phases' residuals hold.

A surprise is a report's departure from what the reports before it led the fit to expect. It is one of these:

- real: the extra cases go on to infect and recover;
- misreported: they stay in the totals, and so in the active count that every later phase starts from;
- fleeting: an error in one day's level, which the next report takes back.

The shares of these kinds are learned from all the phases together, since one is too short to tell.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.classical.piecewise.phase_fit import PhaseFit
from pinn_sir.observation.smoothing import fill, kernel_sum, smooth

# The shares of misreported surprises that are tried.
_MISREPORTED = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.75, 1])
# The shares of fleeting surprises that are tried. A negative one means that surprises follow each other. The
# grid is finer towards 1, where even a little lasting noise adds up.
_FLEETING = np.r_[np.linspace(-0.9, 0.6, 16), 1 - np.geomspace(0.3, 0.001, 10), 1]
# The variance of the difference between two totals that are rounded to whole people: twice 1/12.
_ROUNDING_VARIANCE = 1 / 6
# The width of the kernel that smooths the surprises' variance, in reports.
_NEIGHBOURS = 5


class Track:
    """A phase's fit on the days with a report. Arrays run over (reports, scored series)."""

    def __init__(self, data: PhaseData, fit: PhaseFit) -> None:
        scored = np.isfinite(fit.residuals)
        self.days, self.series = (np.flatnonzero(scored.any(axis=axis)) for axis in (1, 0))
        cells, names = np.ix_(self.days, self.series), [data.series[index] for index in self.series]
        self.people, self.slopes = 1 + fit.counts[cells], fit.slopes[cells]
        errors = -np.expm1(-fit.residuals[:, self.series]) * (1 + fit.counts[:, self.series])
        self.errors = np.column_stack([fill(column)[self.days] for column in errors.T])
        self.active = 1 + fit.states[self.days].clip(0) @ np.isin(data.model.compartments, data.model.active)
        self.starts_from_active = "active" in names and bool(scored[0, self.series[names.index("active")]])
        # What a real surprise in each series adds to the active cases.
        self.infecting = np.equal(names, "active" if "active" in names else "confirmed").astype(float)

    def surprises(self, errors: np.ndarray, misreported: np.ndarray, start: np.ndarray) -> np.ndarray:
        """(shares, reports - 1, series, columns), for `errors` of shape (reports, series, columns).

        `start` is how far each column's active cases are truly off at the first report.
        """
        steps, real = np.diff(errors, axis=0), (1 - misreported)[:, None]
        per_case = np.diff(self.people, axis=0) / self.active[:-1, None]
        # The factor by which extra active cases grow from one report to the next.
        kept = (self.active[1:] / self.active[:-1] - real * (per_case @ self.infecting)).clip(0.05)
        added = real[:, :, None] * (self.infecting @ steps)
        extra = [np.broadcast_to(start, added[:, 0].shape)]
        for report in range(len(steps) - 1):
            extra.append(kept[:, report, None] * extra[-1] + added[:, report])
        return steps - per_case[:, :, None] * np.stack(extra, axis=1)[:, :, None]


@dataclass(frozen=True)
class PhaseNoise:
    track: Track
    # (reports - 1, series), in people.
    surprises: np.ndarray
    # The share of each series' variance.
    fleeting: np.ndarray
    # The share of the rest.
    misreported: float
    # Of the active count that the phase starts from, through the misreports of earlier phases.
    start_variance: float


def learn_noise(data: PhaseData, fits: list[PhaseFit]) -> list[PhaseNoise]:
    tracks = [Track(data, fit) for fit in fits]
    surprises, log_likelihood, earlier = [], np.zeros(len(_MISREPORTED)), 0.0
    for track in tracks:
        found, likelihood, variance = _explained(track, earlier)
        surprises.append(found)
        log_likelihood += likelihood
        earlier += variance
    best = int(log_likelihood.argmax())
    surprises = [found[best] for found in surprises]
    by_series = np.zeros((len(_FLEETING), len(data.series)))
    for track, found in zip(tracks, surprises, strict=True):
        by_series[:, track.series] += _fleeting_likelihood(found / track.people[1:])
    # Where nothing tells, the share is zero.
    fleeting = _FLEETING[(by_series - 1e-9 * _FLEETING[:, None] ** 2).argmax(axis=0)]
    noise, earlier = [], 0.0
    for track, found in zip(tracks, surprises, strict=True):
        shares, misreported = fleeting[track.series], float(_MISREPORTED[best])
        noise.append(PhaseNoise(track, found, shares, misreported, earlier * track.starts_from_active))
        earlier += misreported * _added_up(track, found * np.sqrt(1 - shares))
    return noise


def _explained(track: Track, earlier: float) -> tuple[np.ndarray, np.ndarray, float]:
    """For each misreported share: the surprises that no rate or start explains, and their log likelihood.

    Last comes the variance that the phase's surprises add up to in the active count, as `earlier` is for the
    phases before.
    """
    # The columns: each parameter's slopes, an error in the starting active count, and the fit's errors.
    errors = np.dstack([track.slopes, 0 * track.errors, track.errors])
    columns = track.surprises(errors, _MISREPORTED, np.eye(errors.shape[2])[-2])
    columns[..., -2] *= np.sqrt(_MISREPORTED * earlier * track.starts_from_active)[:, None, None]
    deviation = _local_deviation(columns[..., -1].mean(axis=0), track.active[1:, None])
    steps = np.diff(columns[..., -1].mean(axis=0) / deviation, axis=0)
    covariance = (steps.T @ steps / 2 + np.eye(steps.shape[1])) / (len(steps) + 1)
    white = np.linalg.inv(np.linalg.cholesky(covariance)) @ (columns / deviation[:, :, None])
    white = white.reshape(len(_MISREPORTED), -1, errors.shape[2])
    products = white.transpose(0, 2, 1) @ white
    gram, moment = products[:, :-1, :-1], products[:, :-1, -1:]
    # Flat priors on the parameters, and a standard normal one on the scaled error of the start.
    gram = gram + np.diag(np.r_[1e-9 * gram[0].diagonal()[:-1] + 1e-300, 1])
    solved = np.linalg.solve(gram, moment)
    squares = products[:, -1, -1] - (solved * moment).sum(axis=(1, 2))
    left = columns[..., -1] - (columns[..., :-1] @ solved[:, None])[..., 0]
    left *= np.sqrt(left.shape[1] / max(left.shape[1] - 1, 1))
    variance = _added_up(track, left[-1])
    return left, -(squares + np.linalg.slogdet(gram)[1]) / 2, variance


def _added_up(track: Track, surprises: np.ndarray) -> float:
    """The variance that the surprises add to the active count, up to the next phase's first report."""
    size = track.active[1:]
    relative = smooth((surprises @ track.infecting / size) ** 2, _NEIGHBOURS)
    return float(relative @ size**2 + relative[-1] * (size[-1] ** 2 / track.active[-2]) ** 2)


def _local_deviation(surprises: np.ndarray, size: np.ndarray) -> np.ndarray:
    """From the differences between neighbours, which a misfit leaves alone."""
    squares = np.pad(np.diff(surprises / size, axis=0) ** 2 / 2, ((1, 0), (0, 0)))
    count = kernel_sum(np.arange(len(squares)).clip(max=1), _NEIGHBOURS).clip(1e-9)
    local = np.column_stack([kernel_sum(column, _NEIGHBOURS) / count for column in squares.T])
    return np.sqrt(local * size**2 + _ROUNDING_VARIANCE)


def _fleeting_likelihood(relative: np.ndarray) -> np.ndarray:
    """The log likelihood of each fleeting share, as (shares, series).

    A sine transform makes a moving average's errors independent. The slowest wave is left out, since the
    fitted rates have absorbed it.
    """
    waves = dst(relative, type=1, axis=0)[1:] ** 2
    if len(waves) < 2:
        return np.zeros((len(_FLEETING), 1))
    spectrum = 1 - _FLEETING[:, None] * np.cos(np.pi * np.arange(2, len(waves) + 2) / (len(waves) + 2))
    scale = np.log((1 / spectrum) @ waves + 1e-300)
    return -(len(waves) * scale + np.log(spectrum).sum(axis=1, keepdims=True)) / 2
