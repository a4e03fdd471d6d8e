"""The fit as small linear models of its transmission rate, on which many priors can be tried quickly.

They are linearised about the curves as they stand, and take every other curve as known.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.sparse import csr_array

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import TIME
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.observation.series import infection_profiles
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.state import State, flow
from pinn_sir.pinn.loss.term import Term
from pinn_sir.pinn.prior.evidence import LinearModel

# A long series is cut into segments, which keeps the cost linear and lets the prior change over the years.
_SEGMENT_REPORTS = 160
_SEGMENT_DAYS = 400
# Each segment also sees this many days of its neighbours, so that it can find a jump at its edge.
_MARGIN_DAYS = 14
# A segment takes the reports that draw at least this share of their expected value from its days.
_LEAST_SHARE = 0.9
# The variance of a log report that tells nothing.
_LARGEST_VARIANCE = 1e6


class Segment(NamedTuple):
    # The days that it sees, and those for which it speaks.
    days: slice
    own_days: slice
    # Its values are the residuals of the reports, in logs.
    model: LinearModel
    # For each of them: its row in the loss, and whether the segment speaks for it.
    rows: np.ndarray
    own: np.ndarray
    # The mean days from one infection to the next.
    generation: float


def daily_infections(state: State) -> np.ndarray:
    return flow(infection_flows(state.model), state)[:: grid.PER_DAY].cpu().numpy().clip(1e-100)


def segments(
    inputs: FitInputs, terms: Mapping[str, Term], state: State, predictions: np.ndarray
) -> Iterator[Segment]:
    """`terms` has that of each series which follows the infections."""
    days, infections = inputs.days + 1, daily_infections(state)
    rates = {name: float(state[name].median()) for name in state.model.rate_names} | {TIME: days / 2}
    weights = [inputs.series[name].weights for name in terms]
    lags = infection_profiles(state.model, rates, weights, min(days, _SEGMENT_DAYS))
    interval = dynamics_of(state.model).generation_interval(rates, inputs.population, _SEGMENT_DAYS)
    generation = float(np.arange(len(interval)) @ interval / interval.sum())
    parts = [_reports(term, state, predictions[term.rows]) for term in terms.values()]
    residuals, variances, shares = zip(*parts, strict=True)
    rows = np.concatenate([np.arange(term.rows.start, term.rows.stop) for term in terms.values()])
    middles = np.concatenate([each @ np.arange(days) / each.sum(axis=1) for each in shares])
    count = int(np.ceil(max(max(map(len, residuals)) / _SEGMENT_REPORTS, days / _SEGMENT_DAYS)))
    for first, after in pairwise(np.linspace(0, days, count + 1).round().astype(int)):
        seen = slice(max(first - _MARGIN_DAYS, 0), min(after + _MARGIN_DAYS, days))
        within = [each[:, seen] for each in shares]
        kept = [a.sum(axis=1) > _LEAST_SHARE * b.sum(axis=1) for a, b in zip(within, shares, strict=True)]
        reading = [
            each[np.flatnonzero(chosen)] @ _shares(lag, infections, seen)
            for each, chosen, lag in zip(within, kept, lags, strict=True)
        ]
        # The log of a day's infections moves with its own rate, and with that of the infections behind it.
        renewal = np.eye(seen.stop - seen.start) - _shares(interval, infections, seen)
        response = solve_triangular(renewal.T, np.vstack(reading).T, check_finite=False).T
        used = np.concatenate(kept)
        model = LinearModel(
            np.concatenate(residuals)[used],
            response,
            # How many were infected before the segment.
            np.ones((len(response), 1)),
            np.hstack(variances)[:, used],
            1 / (infections[seen] + 1),
        )
        own = (middles[used] >= first - 1e-9) & (middles[used] < after - 1e-9)
        yield Segment(seen, slice(first, after), model, rows[used], own, generation)


def _reports(term: Term, state: State, prediction: np.ndarray) -> tuple[np.ndarray, np.ndarray, csr_array]:
    """Each report's residual in logs, the parts of its variance, and the share of it that each day gives."""
    # The first part follows the infections. Any other is a background.
    sums = next(iter(term.log_parts.values()))
    parts = [x.weight * part(state).cpu().numpy()[x.point].clip(1e-100) for part, x in term.log_parts.items()]
    totals = [
        np.bincount(x.row, each) + 1e-300 for x, each in zip(term.log_parts.values(), parts, strict=True)
    ]
    weights = parts[0] / np.sum(totals, axis=0)[sums.row]
    day = np.round(sums.point / grid.PER_DAY).astype(int)
    shares = csr_array((weights, (sums.row, day)), shape=(len(prediction), state.unknowns.days + 1))
    residuals, slopes = term.likelihood.linearise(prediction)
    variances = term.likelihood.variances(prediction)
    if term.shared_errors:
        variances[0] += (term.shared_errors(state) ** 2).sum(axis=0)
    variances = np.nan_to_num(variances, nan=_LARGEST_VARIANCE).clip(0, _LARGEST_VARIANCE)
    # A count far above a tiny mean is no small error, and would outweigh all the others.
    limit = 3 + 4 * np.sqrt(variances.sum(axis=0))
    return np.nan_to_num(-residuals / slopes).clip(-limit, limit), variances, shares


def _shares(profile: np.ndarray, infections: np.ndarray, days: slice) -> np.ndarray:
    """(day, earlier day): the share that each day's infections have in what follows them by `profile`."""
    size = days.stop - days.start
    earlier = infections[np.arange(days.start - len(profile) + 1, days.stop).clip(0)]
    lagged = toeplitz(np.append(profile, np.zeros(size))[:size], np.zeros(size))
    return lagged * infections[days] / (np.convolve(earlier, profile, "valid")[:, None] + 1e-300)
