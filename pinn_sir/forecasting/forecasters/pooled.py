"""Forecast weekly counts and readings from what the past of all regions and all series teaches."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pinn_sir.forecasting.forecasters.baselines import TREND_DAYS, Trend, in_all_spans
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.projection.shocks import limit_rise
from pinn_sir.forecasting.quantiles import LEVELS, Quantiles
from pinn_sir.forecasting.regression.growth import LOG_OFFSET, WEEKS_AHEAD, learn_paths, to_counts
from pinn_sir.forecasting.regression.least_squares import Predictor, coefficients
from pinn_sir.forecasting.regression.outlook import Outlook, learn_outlook
from pinn_sir.forecasting.targets import READINGS, WEEK
from pinn_sir.options import listed, require_choice

INGREDIENTS = ("regions", "seasons", "levels", "signals")
# The degrees of freedom of Student's t for the errors in logs. Tuned.
FREEDOM = 5

# Weeks. Older ones are left out.
_LONGEST_HISTORY = 8 * 52
# The regression needs at least this many region-weeks with cases. With twice as many it has its full weight.
_FEWEST_WEEKS = 104
# Before any error is seen, the weight of all readings together in the forecast of a count. Tuned.
_READINGS_WEIGHT = 0.6
# A soft limit on the error, in logs, of a last week whose reports are not all in.
_LARGEST_LATE_ERROR = 0.3
# The scale of Student's t for each standard deviation.
_SCALE_PER_DEVIATION = np.sqrt((FREEDOM - 2) / FREEDOM)


@dataclass
class Pooled(Forecaster):
    """The regression alone, with no fit and no model. Levels and the death toll get the plain trend."""

    name: str = "pooled"
    learn_from: list[str] = field(default_factory=lambda: list(INGREDIENTS))

    def __post_init__(self) -> None:
        self.learn_from = checked_ingredients(self.learn_from)

    def predict(self, origin: Origin) -> Quantiles:
        forecast, regression = Trend().predict(origin), PooledRegression.of(origin, self.learn_from)
        for series in origin.counted:
            forecast |= in_all_spans(origin, series, partial(regression.quantiles, origin, series))
        return forecast | regression.readings(origin)


def checked_ingredients(names: str | Sequence[str]) -> list[str]:
    for name in listed(names):
        require_choice("entry of forecaster.learn_from", name, INGREDIENTS)
    return listed(names)


class PooledRegression:
    """The outlook of each series in the regions of one round, learned when it is first asked for."""

    def __init__(self, peers: Sequence[Origin], ingredients: Sequence[str]) -> None:
        self._peers, self._ingredients = list(peers), ingredients
        self._paths = cache(lambda series: learn_paths(self._counts[series], ingredients))
        self.outlook = cache(self._outlook)
        self.weight_beside_trend = cache(self._weight_beside_trend)

    @classmethod
    def of(cls, origin: Origin, learn_from: Sequence[str] = INGREDIENTS) -> "PooledRegression":
        peers = origin.peers if "regions" in learn_from else [origin]
        key = cls, frozenset(learn_from), peers[0]
        if key not in origin.learned:
            origin.learned[key] = cls(peers, learn_from)
        return origin.learned[key]

    def _outlook(self, series: str) -> Outlook:
        others = [name for name in self._counts if name != series and "signals" in self._ingredients]
        readings = [name for name in others if name in READINGS and series not in READINGS]
        # Another count, such as admissions beside cases, must earn all of its weight.
        priors = [_READINGS_WEIGHT / len(readings) if name in readings else 0.0 for name in others]
        return learn_outlook(self._paths(series), list(zip(map(self._paths, others), priors, strict=True)))

    def ahead(self, origin: Origin, series: str, days: np.ndarray, *, as_rate: bool = False) -> np.ndarray:
        """The centre and scale of log(count + LOG_OFFSET) in the seven days that end so many `days` ahead.

        With `as_rate`, the centres are sharpened so that their mean over a week gives that week's centre.
        """
        outlook, column = self.outlook(series), self._peers.index(origin)
        centre, knots = outlook.centre[:, column], WEEK * np.arange(WEEKS_AHEAD + 1)
        if outlook.paths.lapsed[column] and series == origin.series:
            origin.doubt = (
                "The last week fell far more than in the other regions, so it is taken as incomplete."
            )
            origin.warnings.append(origin.doubt)
        if as_rate:
            centre = centre - np.pad(np.diff(centre, 2), 1) / 8
        centre = np.interp(days - origin.extra_days, knots, centre)
        # The days since the series' own last report, which may be before the origin.
        unseen = days - origin.extra_days + WEEK * outlook.paths.known[::-1, column].argmax()
        # Beyond the last week that was learned, the centre stays and the spread grows like a random walk's.
        surprise = np.interp(unseen, knots, outlook.scale[:, column]) ** 2 * np.maximum(unseen / knots[-1], 1)
        noise = np.interp(unseen, knots, outlook.count_noise) / np.exp(centre)
        late = 0.0 if series in READINGS else origin.completed[series].weekly_error
        late = _SCALE_PER_DEVIATION * _LARGEST_LATE_ERROR * np.tanh(late / _LARGEST_LATE_ERROR)
        return np.array([centre, np.sqrt(surprise + noise + late**2)])

    def quantiles(self, origin: Origin, series: str, days: np.ndarray) -> np.ndarray:
        """Of the count in the seven days that end so many `days` ahead."""
        centre, scale = self.ahead(origin, series, days)
        return to_counts(centre[:, None] + limit_rise(np.outer(scale, stdtrit(FREEDOM, LEVELS))))

    def readings(self, origin: Origin) -> Quantiles:
        """The forecast of each share or concentration."""
        days = np.arange(1, origin.horizon + 1)
        return {
            READINGS[name]: self.quantiles(origin, name, days) / reading.scale
            for name, reading in origin.readings.items()
        }

    def history_weight(self, origin: Origin) -> float:
        """From 0 to 1: how much past there is to learn from. Reports rarer than weekly teach nothing."""
        learned = origin.series in (*origin.counted, *origin.readings)
        if not (self._ingredients and learned) or origin.report_days > WEEK:
            return 0.0
        used = self._counts if "signals" in self._ingredients else [origin.series]
        weeks = max((self._counts[name] > 0).sum() for name in used)
        return float(np.clip(weeks / _FEWEST_WEEKS - 1, 0, 1))

    def leaves_readings_to_fit(self, origin: Origin) -> bool:
        """With enough history the regression draws on them itself, and a joint fit adds only its cost."""
        return origin.series in READINGS or (
            "signals" in self._ingredients and self.history_weight(origin) < 1
        )

    def _weight_beside_trend(self, series: str) -> float:
        """Its weight in the mean with a damped trend of the last days that would have erred least."""
        paths = self.outlook(series).paths
        days = int(np.clip(np.median([peer.report_days for peer in self._peers]), TREND_DAYS, WEEK))
        before = self._matrix(series, days)[-len(paths.logs) :]
        growth = WEEK / days * (paths.logs - np.log(before + LOG_OFFSET))
        fading = np.cumsum(Trend.damping ** np.arange(1, WEEKS_AHEAD + 1))
        gaps = paths.logs + np.multiply.outer(fading, growth) - paths.predicted
        # Only the weeks that a forecast usually spans.
        weights = paths.weights * np.isfinite(gaps) * (np.arange(WEEKS_AHEAD) < 4)[:, None, None]
        (trend,) = coefficients([Predictor(gaps, 0.5, 1)], paths.errors, weights)
        return float(np.clip(1 - trend, 0, 1))

    @cached_property
    def _counts(self) -> dict[str, np.ndarray]:
        names = dict.fromkeys(name for peer in self._peers for name in (*peer.counted, *peer.readings))
        return {name: self._matrix(name) for name in names}

    def _matrix(self, series: str, days_before: int = 0) -> np.ndarray:
        """As (week, region), for the weeks that end `days_before` the round's last day."""
        weeks = max(len(peer.cases.dates) + peer.extra_days for peer in self._peers) // WEEK + 1
        last = self._peers[0].date + pd.Timedelta(days=self._peers[0].extra_days - days_before)
        ends = pd.date_range(end=last, periods=min(weeks, _LONGEST_HISTORY), freq="7D")
        return np.transpose([_weekly_counts(peer, series, ends) for peer in self._peers])


def _weekly_counts(origin: Origin, series: str, ends: pd.DatetimeIndex) -> np.ndarray:
    """A week of counts needs most of its days to be known. Those since a lapse in reporting are not."""
    if series in origin.readings:
        reading = origin.readings[series]
        return reading.scale * reading.weekly.reindex(ends).to_numpy()
    if series not in origin.counted:
        return np.full(len(ends), np.nan)
    completed = origin.completed[series]
    daily = pd.Series(completed.daily.clip(0), origin.cases.dates)
    if completed.lapse and completed.lapse.silent:
        daily[completed.lapse.since :] = np.nan
    weeks = daily.reindex(pd.date_range(end=ends[-1], periods=WEEK * len(ends))).to_numpy().reshape(-1, WEEK)
    known = np.isfinite(weeks).sum(axis=1)
    return WEEK * np.nansum(weeks, axis=1) / np.where(known > WEEK / 2, known, np.nan)
