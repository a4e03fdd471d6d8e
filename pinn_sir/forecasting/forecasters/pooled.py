"""Forecast weekly counts from what the past of all regions teaches."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pinn_sir.forecasting.forecasters.baselines import Trend, by_weekday
from pinn_sir.forecasting.forecasters.pooled_growth import (
    COUNT_NOISE,
    CUSHION,
    INGREDIENTS,
    WEEKS_AHEAD,
    Outlook,
    learn_outlook,
)
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.projection.shocks import limit_rise
from pinn_sir.forecasting.quantiles import LEVELS, Quantiles
from pinn_sir.forecasting.targets import WEEK, count_targets
from pinn_sir.options import listed, require_choice

_LONGEST_HISTORY = 8 * 52
# So many weeks with cases, over all regions, teach nothing yet. Twice as many teach all they can.
_FEWEST_WEEKS = 104
_FREEDOM = 5
# A soft limit on the error, in logs, of a last week whose reports are not all in.
_LARGEST_LATE_ERROR = 0.3


class Lesson(NamedTuple):
    """An outlook of the regions that count one series, with each one's column by its origin's id."""

    outlook: Outlook
    columns: dict[int, int]
    weeks_with_cases: int


@dataclass
class Pooled(Forecaster):
    """The regression alone, with no fit and no model. Series beside the main one get the plain trend."""

    name: str = "pooled"
    learn_from: list[str] = field(default_factory=lambda: list(INGREDIENTS))

    def __post_init__(self) -> None:
        self.learn_from = checked_ingredients(self.learn_from)

    def predict(self, origin: Origin) -> Quantiles:
        forecast = Trend().predict(origin)
        if origin.series not in origin.counted:
            return forecast

        def totals(days: np.ndarray) -> np.ndarray:
            centre, scale = weekly_outlook(origin, self.learn_from, days)
            spread = np.sqrt(scale**2 + COUNT_NOISE / np.exp(centre))
            logs = centre[:, None] + limit_rise(np.outer(spread, stdtrit(_FREEDOM, LEVELS)))
            return np.maximum(np.exp(logs) - CUSHION, 0)

        days = np.arange(origin.horizon)
        new, weekly, _ = count_targets(origin.series)
        daily = by_weekday(totals(WEEK * (days // WEEK + 1)), origin.daily(origin.series))
        return forecast | {new: daily, weekly: totals(days + 1)} | origin.period_totals(origin.series, daily)


def checked_ingredients(names: str | Sequence[str]) -> list[str]:
    for name in listed(names):
        require_choice("entry of forecaster.learn_from", name, INGREDIENTS)
    return listed(names)


def experience(origin: Origin, learn_from: Sequence[str]) -> float:
    """From 0 to 1: how much past there is to learn from. Reports rarer than weekly teach nothing."""
    if not learn_from or origin.series not in origin.counted or origin.report_days > WEEK:
        return 0.0
    if len(origin.peers) <= 1 and len(origin.cases.dates) <= WEEK * _FEWEST_WEEKS:
        return 0.0
    return min(max(_lesson(origin, learn_from).weeks_with_cases / _FEWEST_WEEKS - 1, 0), 1)


def weekly_outlook(
    origin: Origin, learn_from: Sequence[str], days: np.ndarray, *, as_rate: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and scale of log(count + CUSHION) in the seven days that end so many `days` ahead.

    With `as_rate`, the centres are sharpened so that their mean over a week gives that week's centre.
    """
    outlook, columns, _ = _lesson(origin, learn_from)
    centre, scale = outlook.centre[:, columns[id(origin)]], outlook.scale[:, columns[id(origin)]]
    if outlook.lapsed[columns[id(origin)]]:
        origin.warnings.append(
            "The last week's count fell far more than in the other regions, so it is taken as incomplete."
        )
    if as_rate:
        centre = centre - np.pad(np.diff(centre, 2), 1) / 8
    knots = WEEK * np.arange(WEEKS_AHEAD + 1)
    # Beyond the last week that was learned, the centre stays and the spread grows like a random walk's.
    spread = np.interp(days, knots, scale) * np.sqrt(np.maximum(days / knots[-1], 1))
    late = _LARGEST_LATE_ERROR * np.tanh(origin.completed(origin.series).weekly_error / _LARGEST_LATE_ERROR)
    return np.interp(days - origin.extra_days, knots, centre), np.hypot(spread, late)


def shared_variance(origin: Origin) -> np.ndarray:
    """For each day ahead, the share of a forecast's variance that the regions have in common."""
    if origin.series not in origin.counted:
        return np.full(origin.horizon, 0.5)
    shared = _lesson(origin, INGREDIENTS).outlook.shared[1:].clip(0, 1)
    return np.interp(np.arange(1, origin.horizon + 1), WEEK * np.arange(1, WEEKS_AHEAD + 1), shared)


def _lesson(origin: Origin, learn_from: Sequence[str]) -> Lesson:
    """Learned once for all the regions of a round."""
    together = "regions" in learn_from and bool(origin.peers)
    key = origin.series, frozenset(learn_from), together or id(origin)
    if key not in origin.learned:
        peers = origin.peers if together else [origin]
        peers = [peer for peer in peers if peer is origin or origin.series in peer.counted]
        histories = [_weekly_counts(peer, origin.series) for peer in peers]
        counts = np.full((max(map(len, histories)), len(peers)), np.nan)
        for column, history in enumerate(histories):
            counts[-len(history) :, column] = history
        columns = {id(peer): column for column, peer in enumerate(peers)}
        origin.learned[key] = Lesson(learn_outlook(counts, learn_from), columns, int((counts > 0).sum()))
    return origin.learned[key]


def _weekly_counts(origin: Origin, series: str) -> np.ndarray:
    """Of the weeks that end with the round's last day. A week needs most of its days to be known."""
    daily = np.append(origin.completed(series).daily.clip(0), np.full(origin.extra_days, np.nan))
    weeks = np.pad(daily, (-len(daily) % WEEK, 0), constant_values=np.nan).reshape(-1, WEEK)
    known = np.isfinite(weeks).sum(axis=1)
    totals = WEEK * np.nansum(weeks, axis=1) / np.where(known > WEEK / 2, known, np.nan)
    return totals[-_LONGEST_HISTORY:]
