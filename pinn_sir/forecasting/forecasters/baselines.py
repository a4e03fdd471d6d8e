"""Two forecasters that need no model, for the others to be measured against."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.quantiles import LEVELS, Quantiles
from pinn_sir.forecasting.targets import WEEK, weekly_totals
from pinn_sir.options import require_range

_GRID = (np.arange(200) + 0.5) / 200
_TREND_DAYS = 3
_TREND_FREEDOM = 5


@dataclass
class SimpleForecaster(Forecaster):
    """Applies one rule to the 7-day totals of cases and of deaths, and to the active count."""

    @abstractmethod
    def carry(self, level: np.ndarray, weeks: np.ndarray) -> np.ndarray:
        """The quantiles of a daily series, a row for each of `weeks` ahead."""

    def predict(self, origin: Origin) -> Quantiles:
        days = np.arange(origin.horizon)
        ahead, whole_weeks = (days + 1) / WEEK, days // WEEK + 1.0
        forecast = {}
        if origin.knows("confirmed"):
            daily = origin.daily("confirmed")
            totals = weekly_totals(daily)
            # Each weekday keeps its share of the last week.
            shares = daily[-WEEK:] / totals[-1] if totals[-1] else np.full(WEEK, 1 / WEEK)
            forecast["new_cases"] = self.carry(totals, whole_weeks) * shares[days % WEEK, None]
            forecast["weekly_cases"] = self.carry(totals, ahead)
        if origin.knows("active"):
            forecast["active"] = self.carry(origin.active, ahead)
        if origin.knows("deaths"):
            weekly = self.carry(weekly_totals(origin.daily("deaths")), whole_weeks)
            forecast["deaths"] = origin.deaths + weekly.cumsum(axis=0) / WEEK
        return forecast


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
        last = level[-_TREND_DAYS - 1 :]
        growth = WEEK * np.log(last[-1] / last[0]) / max(len(last) - 1, 1) if last[0] and last[-1] else 0.0
        whole = np.arange(np.ceil(weeks.max()) + 1)
        change = growth * np.interp(weeks, whole, np.cumsum(self.damping**whole) - 1)
        errors = self.scale * np.outer(weeks, stdtrit(_TREND_FREEDOM, LEVELS))
        return level[-1] * np.exp(change[:, None] + errors)
