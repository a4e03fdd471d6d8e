"""How complete each recent count is: the last link of the observation chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import entr

from pinn_sir.data.triangle import Triangle
from pinn_sir.errors import InputError
from pinn_sir.observation.ladder.development import Development, develop
from pinn_sir.observation.ladder.hazards import chain_ladder
from pinn_sir.observation.ladder.hindsight import SHARED_REACH, USUAL_SHARED, follow_pace, past_errors
from pinn_sir.observation.periods import day_numbers
from pinn_sir.options import require_range

# The errors that reports share are kept as this many principal components.
_DIRECTIONS = 4
# A smaller share is none: nothing has been reported this early before.
_LEAST_SHARE = 1e-3
# Stated shares are taken to get the missing part right to within this.
_STATED_ERROR = 0.15
# A larger deviation of log share is no longer a small error, and says only that the count is unknown.
LARGEST_ERROR = 0.7
# The growth, over the older half of the ages seen, beyond which more is likely to follow.
_STILL_GROWING = 0.08
# While habits are changing, this multiple of the change adds to the error that dates share.
_DRIFT_ERROR = 1.2
# A count with less than this share in is not expected to end above this many times the last finished ones.
_MOSTLY_IN = 0.5
_MOST_GROWTH = 5
# Such a count is surprising if it is already this share of the last finished ones, and so is expected to end
# above half of that most.
_ALREADY_IN = 0.8
# Cases. Fewer late ones tell the share that comes late to no better than a fifth.
_FEW_MOVED = 25
# A few weekly versions seldom hold the rare large revision. So the newest count may also change by this share
# of itself, and by this multiple of its square root. Both were tuned on FluSight's snapshots.
_REVISION_SHARE = 0.04
_REVISION_SCATTER = 0.4
# That variance halves with each version, and ends after this many.
_REVISED_VERSIONS = 4
_NO_VERSIONS = (
    "There are no two successive versions of the data yet, so how counts fill in cannot be learned, and the "
    "last ones are taken as complete. If you know their shares, set loss.completeness."
)


@dataclass(frozen=True, eq=False)
class Completeness:
    """A value for each report, oldest first."""

    # The count so far over the final count, as expected. Above 1 where counts are revised down.
    share: np.ndarray
    # The squared coefficient of variation of each report's own share, independent between reports.
    overdispersion: np.ndarray
    # (direction, report): independent errors in log share, of one deviation each, that reports share.
    errors: np.ndarray
    # The part of the count so far that is expected to be withdrawn.
    withdrawn: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def deviation(self) -> np.ndarray:
        """Of each log share, its own error and the shared ones together."""
        return np.sqrt(self.overdispersion + (self.errors**2).sum(axis=0))

    def of(self, reports: np.ndarray) -> "Completeness":
        """For the reports that an index or a mask picks."""
        arrays = (self.share, self.overdispersion, self.errors, self.withdrawn)
        share, overdispersion, errors, withdrawn = (values[..., reports] for values in arrays)
        return Completeness(share, overdispersion, errors, withdrawn, self.warnings)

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


def learn_completeness(
    triangle: Triangle, dates: pd.DatetimeIndex, unusual: pd.DatetimeIndex | None = None
) -> Completeness:
    """How complete the counts of `dates` are in the latest version. `unusual` versions teach nothing."""
    development = develop(triangle, dates, unusual)
    if not development.compared.any():
        return replace(Completeness.from_shares([], dates), warnings=(_NO_VERSIONS,))
    habits, changes = chain_ladder(development)
    ladder = follow_pace(development, habits, changes)
    deviations, shared = past_errors(development, ladder)
    age, weekday = development.place(dates)
    now = ladder.at(-1, age, weekday)
    share = np.where(now.log_share < np.log(_LEAST_SHARE), 0, np.exp(now.log_share))
    drift = _DRIFT_ERROR * _as_one_pace(changes[0, -1, age, weekday], now.arrival)
    # A date of which nothing is in is known only through the one before it, and inherits its error.
    known = np.maximum.accumulate(np.where(share > 0, np.arange(len(dates)), 0))
    deviation = deviations[age, weekday].clip(max=LARGEST_ERROR)
    counts = triangle.counts().reindex(dates, fill_value=0).to_numpy().clip(0)
    if development.step > 1:
        versions_since = (day_numbers(triangle.versions)[-1] - day_numbers(dates)) // development.step
        unforeseen = (_REVISION_SHARE**2 + _REVISION_SCATTER**2 / (counts + 5)) * 0.5**versions_since
        deviation = np.sqrt(deviation**2 + unforeseen * (versions_since < _REVISED_VERSIONS))
    least = _least_shares(counts, share)
    warnings = _unseen_delays(development) + _little_known(development, share, least)
    deviation = np.where(share < least, LARGEST_ERROR, deviation[known])
    own, common = _split(deviation, shared, dates, drift[known])
    return Completeness(np.maximum(share, least), own, common, -np.expm1(-now.withdrawal), warnings)


def _least_shares(counts: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A count that is large already was reported sooner than usual. It is no sign of a vast one to come."""
    final = pd.Series(np.where(share >= _MOSTLY_IN, counts / np.maximum(share, _MOSTLY_IN), np.nan))
    level = final.rolling(7, min_periods=1).max().ffill().fillna(np.inf).to_numpy()
    return np.minimum(counts / (_MOST_GROWTH * (level + 2)), _MOSTLY_IN)


def _little_known(development: Development, share: np.ndarray, least: np.ndarray) -> tuple[str, ...]:
    before, after = development.steps
    moved = np.abs(after - before).sum()
    surprising = (least > _ALREADY_IN / _MOST_GROWTH) & (share < np.minimum(2 * least, _MOSTLY_IN))
    if moved < _FEW_MOVED and share.min() < 0.9:
        cause = f"only {moved:,.0f} cases have been seen to come late"
    elif (surprising | (share < least / 2)).any():
        cause = "far more of the last counts is in than earlier versions lead one to expect"
    else:
        return ()
    return (
        f"Little is known of the reporting delays: {cause}. The last counts may end far from what is "
        "expected here. If you know their shares, set loss.completeness.",
    )


def _as_one_pace(changes: np.ndarray, arrival: np.ndarray) -> np.ndarray:
    """The sizes of changes in log share, were the rate at which reports come in scaled alike at every age.

    A new pace shows in young counts weeks before it does in old ones, though it holds those back too.
    """
    missing, share = -np.expm1(-arrival), np.exp(-arrival)
    effect = np.where(share < _LEAST_SHARE, 1, entr(missing) / np.maximum(share, _LEAST_SHARE))
    return effect * (effect @ np.abs(changes)) / max(effect @ effect, 1e-12)


def _unseen_delays(development: Development) -> tuple[str, ...]:
    """No count has reached an age beyond the series' own, so what would arrive later cannot be learned."""
    before, after = (values[:, development.oldest // 2 :].sum(axis=(0, 2)) for values in development.steps)
    if ((after - before) / np.maximum(after, 1)).sum() < _STILL_GROWING or (after - before).sum() < 3:
        return ()
    days = round((development.oldest + development.youngest) * development.step)
    return (
        f"Even the oldest counts, {days} days old, are still growing. Delays longer than that cannot be "
        "learned yet, so the final counts may be higher than expected here.",
    )


def _split(
    deviation: np.ndarray, shared: float, dates: pd.DatetimeIndex, drift: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Deviations of log share, as a variance of each report's own and a few directions in common."""
    moving = np.flatnonzero(deviation)
    common = np.sqrt(shared * deviation**2 + drift**2)[moving]
    errors = np.zeros((min(_DIRECTIONS, len(moving)), len(dates)))
    if len(moving):
        day = day_numbers(dates)
        reach = max(SHARED_REACH[0], SHARED_REACH[1] * np.diff(day)[-1:].sum())
        correlation = np.exp(-np.abs(day[moving, None] - day[moving]) / reach)
        values, vectors = np.linalg.eigh(correlation * np.outer(common, common))
        errors[:, moving] = (vectors * np.sqrt(values.clip(0))).T[::-1][:_DIRECTIONS]
    return (deviation**2 + drift**2 - (errors**2).sum(axis=0)).clip(0), errors
