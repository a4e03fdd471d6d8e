"""Two forecasters that need no model, for the others to be measured against."""

from abc import abstractmethod
from dataclasses import dataclass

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
        days = np.arange(origin.horizon)
        ahead, whole_weeks = (days + 1) / WEEK, days // WEEK + 1.0
        forecast = {}
        for series in origin.counted:
            daily, error = origin.daily(series), origin.completed[series].weekly_error
            totals, (new, weekly, _) = weekly_totals(daily), count_targets(series)
            forecast[new] = by_weekday(_widened(self.carry(totals, whole_weeks), error), daily)
            forecast[weekly] = _widened(self.carry(totals, ahead), error)
            forecast |= origin.period_totals(series, forecast[new])
        forecast |= {series: self.carry(origin.level(series), ahead) for series in origin.levels}
        for name, (weekly_means, scale, _) in origin.readings.items():
            weeks = np.maximum(days + 1 + (origin.date - weekly_means.index[-1]).days, 1) / WEEK
            forecast[READINGS[name]] = self.carry(scale * filled(weekly_means.to_numpy()), weeks) / scale
        if origin.knows("deaths"):
            deaths = self.carry(weekly_totals(origin.daily("deaths")), whole_weeks)
            deaths = _widened(deaths, origin.completed["deaths"].weekly_error)
            forecast["deaths"] = origin.deaths + deaths.cumsum(axis=0) / WEEK
        return forecast


def by_weekday(weekly: np.ndarray, daily: np.ndarray) -> np.ndarray:
    """From the quantiles of each day's week to its own: each weekday keeps its share of the last week."""
    total = daily[-WEEK:].sum()
    shares = daily[-WEEK:] / total if total else np.full(WEEK, 1 / WEEK)
    return weekly * shares[np.arange(len(weekly)) % WEEK, None]


def _widened(quantiles: np.ndarray, error: float) -> np.ndarray:
    """With the relative error of the last week's total, whose reports are not all in."""
    if not error:
        return quantiles
    median = quantiles[:, MEDIAN, None]
    spread = np.hypot(quantiles - median, median * error * ndtri(LEVELS))
    return np.maximum(median + np.sign(LEVELS - 0.5) * spread, 0)


@dataclass
class Baseline(SimpleForecaster):
    """The hubs' flat forecast: a random walk whose steps are past weekly changes, in both signs."""

    name: str = "baseline"

    def carry(self, level: np.ndarray, weeks: np.ndarray) -> np.ndarray:
        changes = np.diff(level[::-WEEK])
        if not len(changes):
            changes = np.sqrt(2 * level[-1:])  # One week shows no change, so take Poisson's.
        steps = np.r_[changes, -changes]
        whole = np.arange(np.ceil(weeks.max()) + 1)
        walk, step = steps, np.quantile(steps, _GRID)
        offsets = [np.zeros(len(LEVELS))]
        for _ in whole[1:]:
            offsets.append(np.quantile(walk, LEVELS))
            walk = np.add.outer(np.quantile(walk, _GRID), step)
        # Between whole weeks it is the variance that grows linearly.
        squares = np.array([np.interp(weeks, whole, column**2) for column in np.transpose(offsets)]).T
        return np.maximum(level[-1] + np.sign(LEVELS - 0.5) * np.sqrt(squares), 0)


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
