"""The fit as a small linear model, on which thousands of priors can be tried in milliseconds.

    log reports = response @ (log transmission + chance) + noise

It is linearised about the curves as they stand, and takes every other curve as known.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.sparse import csr_array

from pinn_sir.dynamics.model import TIME
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.observation.series import infection_profiles
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import State, flow
from pinn_sir.pinn.loss.term import Term

# A long series is cut into segments, which keeps the cost linear and lets the prior change over the years.
_SEGMENT_REPORTS = 160
_SEGMENT_DAYS = 400
# Each segment also sees this many days of its neighbours, so that it can find a jump at its edge.
_MARGIN_DAYS = 14


class Segment(NamedTuple):
    # The days that it sees, and those for which it chooses the prior.
    days: slice
    own_days: slice
    values: np.ndarray
    # (report, day)
    response: np.ndarray
    # People infected on each day.
    infections: np.ndarray
    # (part, report): see `Likelihood.variances`.
    variances: np.ndarray
    # The mean days from one infection to the next.
    generation: float


def daily_infections(state: State) -> np.ndarray:
    return flow(infection_flows(state.model), state)[:: grid.PER_DAY].cpu().numpy() + 1e-100


def segments(
    inputs: FitInputs, terms: dict[str, Term], state: State, predictions: np.ndarray, log_rate: np.ndarray
) -> Iterator[Segment]:
    """`terms` has that of each series which follows the infections. `log_rate` is the curve of the prior."""
    days, infections = inputs.days + 1, daily_infections(state)
    rates = {name: float(state[name].median()) for name in state.model.rate_names} | {TIME: days / 2}
    interval, lags = infection_profiles(
        state.model, rates, [inputs.series[x].weights for x in terms], _SEGMENT_DAYS
    )
    parts = [_reports(term, state, predictions[term.rows]) for term in terms.values()]
    count = int(
        np.ceil(max(sum(len(x[0]) for x in parts) / _SEGMENT_REPORTS / len(parts), days / _SEGMENT_DAYS))
    )
    edges = np.linspace(0, days, count + 1).round().astype(int)
    for first, after in pairwise(edges):
        seen = slice(max(first - _MARGIN_DAYS, 0), min(after + _MARGIN_DAYS, days))
        reading, residuals, variances = [], [], []
        for (residual, variance, shares), lag in zip(parts, lags, strict=True):
            within = shares[:, seen].toarray()
            kept = (within.sum(axis=1) > 0.9) & np.isfinite(residual + variance.sum(axis=0))
            reading.append(within[kept] @ _shares(lag, infections, seen))
            residuals.append(residual[kept])
            variances.append(variance[:, kept])
        # The log of a day's infections moves with its own rate, and with that of the infections behind it.
        renewal = np.eye(seen.stop - seen.start) - _shares(interval, infections, seen)
        response = solve_triangular(renewal.T, np.vstack(reading).T, check_finite=False).T
        values = np.concatenate(residuals) + response @ (log_rate[seen] - log_rate[seen].mean())
        generation = float(np.arange(len(interval)) @ interval / interval.sum())
        yield Segment(
            seen, slice(first, after), values, response, infections[seen], np.hstack(variances), generation
        )


def _reports(term: Term, state: State, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray, csr_array]:
    """Each report's residual in logs, the parts of its variance, and the share of it that each day gives."""
    ((source, sums),) = term.log_parts.items()
    weights = sums.weight * (source(state).cpu().numpy()[sums.point] + 1e-100)
    weights /= np.bincount(sums.row, weights)[sums.row]
    day = np.round(sums.point / grid.PER_DAY).astype(int)
    shares = csr_array((weights, (sums.row, day)), shape=(len(prediction), state.unknowns.days + 1))
    residuals, slopes = term.likelihood.linearise(prediction)
    variances = term.likelihood.variances(prediction)
    if term.shared_errors:
        variances[0] += (term.shared_errors(state) ** 2).sum(axis=0)
    return -residuals / slopes, variances, shares


def _shares(profile: np.ndarray, infections: np.ndarray, days: slice) -> np.ndarray:
    """(day, earlier day): the share of what follows from infections by `profile` that each day gives."""
    size = days.stop - days.start
    earlier = infections[np.arange(days.start - len(profile) + 1, days.stop).clip(0)]
    total = np.convolve(earlier, profile, "valid")
    lagged = toeplitz(np.append(profile, np.zeros(size))[:size], np.zeros(size))
    return lagged * infections[days] / total[:, None]
