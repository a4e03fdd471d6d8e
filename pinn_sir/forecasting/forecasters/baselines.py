"""Two forecasters that need no model, for the others to be measured against."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN, Quantiles
from pinn_sir.forecasting.targets import READINGS, WEEK, count_targets, filled, weekly_totals
from pinn_sir.options import require_range

_GRID = (np.arange(200) + 0.5) / 200
# The trend is the growth of the weekly total over this many days.
TREND_DAYS = 3
_TREND_FREEDOM = 5


@dataclass
class SimpleForecaster(Forecaster):
    """Applies one rule to the 7-day totals of each counted series, and to levels and readings."""

    @abstractmethod
    def carry(self, level: np.ndarray, weeks: np.ndarray) -> np.ndarray:
        """The quantiles of a daily series, a row for each of `weeks` ahead."""

    def predict(self, origin: Origin) -> Quantiles:
        forecast: Quantiles = {}
        days = np.arange(1, origin.horizon + 1)
        for series in origin.counted:
            forecast |= in_all_spans(origin, series, partial(self._weeks, origin, series))
        forecast |= {series: self.carry(origin.level(series), days / WEEK) for series in origin.levels}
        for name, (weekly_means, scale, _) in origin.readings.items():
            weeks = np.maximum(days + (origin.date - weekly_means.index[-1]).days, 1) / WEEK
            forecast[READINGS[name]] = self.carry(scale * filled(weekly_means.to_numpy()), weeks) / scale
        if origin.knows("deaths"):
            deaths = self._weeks(origin, "deaths", _week_ends(days))
            forecast["deaths"] = origin.deaths + deaths.cumsum(axis=0) / WEEK
        return forecast

    def _weeks(self, origin: Origin, series: str, days: np.ndarray) -> np.ndarray:
        """They are widened by the relative error of the last week's total, whose reports are not all in."""
        quantiles = self.carry(weekly_totals(origin.daily(series)), days / WEEK)
        median = quantiles[:, MEDIAN, None]
        if error := origin.completed[series].weekly_error:
            spread = np.hypot(quantiles - median, median * error * ndtri(LEVELS))
            return np.maximum(median + np.sign(LEVELS - 0.5) * spread, 0)
        return quantiles


def in_all_spans(origin: Origin, series: str, weeks: Callable[[np.ndarray], np.ndarray]) -> Quantiles:
    """A series' targets, from the quantiles of the `weeks` that end so many days ahead.

    Each weekday keeps its share of the last week.
    """
    (new, weekly, _), days = count_targets(series), np.arange(1, origin.horizon + 1)
    totals, whole_weeks = np.split(weeks(np.append(days, _week_ends(days))), 2)
    last = origin.daily(series)[-WEEK:]
    shares = last / last.sum() if last.sum() else np.full(WEEK, 1 / WEEK)
    by_day = whole_weeks * shares[(days - 1) % WEEK, None]
    return {new: by_day, weekly: totals} | origin.period_totals(series, by_day)


def _week_ends(days: np.ndarray) -> np.ndarray:
    return WEEK * np.ceil(days / WEEK)


@dataclass
class Baseline(SimpleForecaster):
    """The hubs' flat forecast: a random walk whose steps are past weekly changes, in both signs."""

    name: str = "baseline"

    def carry(self, level: np.ndarray, weeks: np.ndarray) -> np.ndarray:
        changes = np.diff(level[::-WEEK])
        if not len(changes):
            changes = np.sqrt(2 * level[-1:])  # One week shows no change, so take Poisson's.
        walk, whole = np.sort(np.r_[changes, -changes]), np.arange(np.ceil(weeks.max()) + 1)
        step, offsets = _quantiles(walk, _GRID), [np.zeros(len(LEVELS)), _quantiles(walk, LEVELS)]
        for _ in whole[2:]:
            walk = np.sort(np.add.outer(_quantiles(walk, _GRID), step), axis=None)
            offsets.append(_quantiles(walk, LEVELS))
        # Between whole weeks it is the variance that grows linearly.
        squares = np.array([np.interp(weeks, whole, column**2) for column in np.transpose(offsets)]).T
        return np.maximum(level[-1] + np.sign(LEVELS - 0.5) * np.sqrt(squares), 0)


def _quantiles(ordered: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Those of np.quantile, which is slow for many levels."""
    return np.interp(levels * (len(ordered) - 1), np.arange(len(ordered)), ordered)


@dataclass
class Trend(SimpleForecaster):
    """The growth of the last three days, damped each week, with Student's t errors in logs."""

    name: str = "trend"
    damping: float = 0.6
    scale: float = 0.13

    def __post_init__(self) -> None:
        require_range("forecaster.damping", self.damping, 0, 1)
        require_range("forecaster.scale", self.scale, 0, 1)

    def carry(self, level: np.ndarray, weeks: np.ndarray) -> np.ndarray:
        last = level[-TREND_DAYS - 1 :]
        growth = WEEK * np.log(last[-1] / last[0]) / max(len(last) - 1, 1) if last[0] and last[-1] else 0.0
        whole = np.arange(np.ceil(weeks.max()) + 1)
        change = growth * np.interp(weeks, whole, np.cumsum(self.damping**whole) - 1)
        errors = self.scale * np.outer(weeks, stdtrit(_TREND_FREEDOM, LEVELS))
        return level[-1] * np.exp(change[:, None] + errors)
