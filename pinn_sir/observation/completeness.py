"""How complete each recent count is: the last link of the observation chain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError
from pinn_sir.observation.chain_ladder import chain_ladder
from pinn_sir.observation.development import develop
from pinn_sir.observation.ladder_errors import USUAL_SHARED, past_errors, unsettled
from pinn_sir.options import require_range

_DIRECTIONS = 4
# The errors of dates this many days apart, or this many reports if that is more, correlate by 1/e.
_SHARED_DAYS, _SHARED_REPORTS = 28, 4
# A smaller share is none: nothing has been reported this early before.
_LEAST_SHARE = 1e-3
# Stated shares are taken to get the missing part right to within this.
_STATED_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class Completeness:
    """A value for each report, oldest first."""

    # The count so far over the final count, as expected. Above 1 where counts are revised down.
    share: np.ndarray
    # The squared coefficient of variation of each report's own share, independent between reports.
    overdispersion: np.ndarray
    # (direction, report): independent errors in log share, of one deviation each, that reports have in common.
    errors: np.ndarray
    # The part of the count so far that is expected to be withdrawn.
    withdrawn: np.ndarray
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_shares(cls, shares: Sequence[float], dates: pd.DatetimeIndex) -> "Completeness":
        """From `loss.completeness`: the shares of the last of the reports on `dates`, oldest first."""
        for value in shares:
            require_range("A share in loss.completeness", value, 0, 2)
        if len(shares) > len(dates):
            raise InputError(
                f"loss.completeness has {len(shares)} shares, but there are only {len(dates)} reports. "
                "Give one for each of the last reports, oldest first, as in loss.completeness=[0.93,0.7]."
            )
        share = np.append(np.ones(len(dates) - len(shares)), shares)
        deviation = _STATED_ERROR * np.abs(1 - share)
        return cls(share, *_split(deviation, USUAL_SHARED, dates), 1 - 1 / np.maximum(share, 1))


def learn_completeness(triangle: Triangle, dates: pd.DatetimeIndex) -> Completeness:
    """How complete the counts of `dates` are in the triangle's latest version."""
    development = develop(triangle, dates)
    ladder = chain_ladder(development)
    errors = past_errors(development, ladder)
    age, weekday = development.place(dates)
    age = age.clip(max=len(errors.size) - 1)
    log_share, withdrawal = (values[-1, age, weekday] for values in ladder)
    share = np.where(log_share < np.log(_LEAST_SHARE), 0, np.exp(log_share))
    deviation = errors.size[age] * unsettled(log_share, withdrawal)
    return Completeness(share, *_split(deviation, errors.shared, dates), -np.expm1(-withdrawal))


def _split(deviation: np.ndarray, shared: float, dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    """Deviations of log share, as a variance of each report's own and a few directions in common."""
    moving = np.flatnonzero(deviation)
    errors = np.zeros((min(_DIRECTIONS, len(moving)), len(dates)))
    if len(moving):
        day = (dates - dates[0]).days.to_numpy()
        reach = max(_SHARED_DAYS, _SHARED_REPORTS * np.diff(day)[-1:].sum())
        correlation = shared * np.exp(-np.abs(day[moving, None] - day[moving]) / reach)
        values, vectors = np.linalg.eigh(correlation * np.outer(deviation[moving], deviation[moving]))
        errors[:, moving] = (vectors * np.sqrt(values.clip(0))).T[::-1][:_DIRECTIONS]
    return (deviation**2 - (errors**2).sum(axis=0)).clip(0), errors
