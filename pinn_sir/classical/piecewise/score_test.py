"""Whether the rates really change on a day, or the counts only wander.

Errors in the levels accumulate, so cutting any phase lowers its RMSLE a good deal. The error of new reports
against the flows out of each day's reported state does not, so a score test on it can tell change from noise.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.classical.piecewise.phase_fit import PhaseFit
from pinn_sir.dynamics.model import TIME
from pinn_sir.observation.series import counted_flows

# The reports over which the local variance is averaged.
_NEIGHBOURS = 21
_WEEK = 7
# A shorter series cannot show how much of its noise cancels within a week.
_FEWEST_WEEKS = 8
# Added to each report's variance, in people squared, since counts are whole numbers.
_ROUNDING_VARIANCE = 0.5
# A report's standard deviation is at least this share of its count.
_LEAST_NOISE = 0.02
# The median of a chi-square with one degree of freedom.
_MEDIAN_CHI_SQUARE = 0.455
# The step of finite differences, relative to 1 plus the parameter.
_NUDGE = 1e-6


def local_variance(values: np.ndarray) -> np.ndarray:
    """The variance of each value's noise, from second differences nearby, which a trend leaves alone."""
    if len(values) < 3:
        return np.zeros(len(values))
    squares = np.pad(np.diff(values, 2) ** 2 / 6, 1, constant_values=np.nan)
    variance = (
        pd.Series(squares).rolling(_NEIGHBOURS, center=True, min_periods=1).mean().clip(lower=0).to_numpy()
    )
    return variance * _lasting_share(values, variance)


def _lasting_share(values: np.ndarray, variance: np.ndarray) -> float:
    """The share of the noise that a week's sum keeps: weekday patterns and corrected totals cancel out."""
    if len(values) < _FEWEST_WEEKS * _WEEK:
        return 1.0
    weights = np.repeat([1.0, -2.0, 1.0], _WEEK)
    found, expected = np.convolve(values, weights, "valid") ** 2, np.convolve(variance, weights**2, "valid")
    ratios = found[expected > 0] / expected[expected > 0]
    # Doubled, because this estimate is rough and too small a variance invents changes.
    return float(np.clip(2 * np.median(ratios) / _MEDIAN_CHI_SQUARE, 1 / _WEEK, 1)) if len(ratios) else 1.0


def _integral(daily: np.ndarray) -> np.ndarray:
    """Running totals by the trapezium rule along the first axis, up to a constant."""
    return np.cumsum(daily, axis=0) - daily / 2


class _Reports(NamedTuple):
    start: np.ndarray
    end: np.ndarray
    counts: np.ndarray
    deviation: np.ndarray
    # What each flow adds to the series.
    weights: np.ndarray


class ChangeTest:
    """`carried` holds a state for each day, from which the unreported, uninfected compartments are taken."""

    def __init__(self, data: PhaseData, carried: np.ndarray, penalty: float) -> None:
        self._data = data
        self.threshold = penalty * (len(data.free) + 1) * math.log(data.reported.sum())
        # Active cases rise and fall by the other series' reports, so they speak only where those are missing.
        names = [
            name
            for name in data.series
            if name not in data.model.levels and (name != "active" or "confirmed" not in data.series)
        ]
        self._reports = [self._read(name) for name in names]
        self._active = np.isin(data.model.compartments, data.model.active)
        # Each day's state is known + shifts @ the fitted state.
        self._known, self._shifts = np.zeros_like(carried), np.zeros((*carried.shape, carried.shape[1]))
        for day in range(data.days):
            start = data.starting_state(day, carried[day])
            self._known[day], self._shifts[day][:, start.hidden] = start.known, start.shifts

    def is_exact(self, fit: PhaseFit) -> bool:
        """Whether the reports give every state. Otherwise the evidence leans on the fit, however poor."""
        return not self._shifts[fit.first : fit.span.stop].any()

    def chi_square(self, fit: PhaseFit) -> np.ndarray:
        """For each day, the chi-square that new rates from that day on would save within `fit`."""
        day, rows = self._regression(fit)
        rows[:, :-1] /= np.linalg.norm(rows[:, :-1], axis=0).clip(1e-300)
        products = np.zeros((fit.span.stop - fit.span.start, rows.shape[1], rows.shape[1]))
        np.add.at(products, day - fit.span.start, rows[:, :, None] * rows[:, None, :])
        before = products.cumsum(axis=0)
        saved = np.zeros(self._data.days)
        saved[slice(*fit.span)] = (
            _explained(before) + _explained(before[-1] - before) - _explained(before[-1:])
        )
        return np.nan_to_num(saved)

    def _read(self, name: str) -> _Reports:
        start, end, counts = self._data.cases.increments(name)
        # Reports per active case vary far more slowly than the reports do.
        total = _integral(pd.Series(self._data.active).ffill().bfill().fillna(0).to_numpy() + 1)
        size = total[end] - total[start]
        variance = local_variance(counts / size) * size**2 + _ROUNDING_VARIANCE + (_LEAST_NOISE * counts) ** 2
        return _Reports(start, end, counts, np.sqrt(variance), counted_flows(self._data.model, name))

    def _regression(self, fit: PhaseFit) -> tuple[np.ndarray, np.ndarray]:
        """The day of each report in the phase, and its standardised slopes by the parameters and residual."""
        moved = _integral(self._flows(fit))
        days, rows = [], []
        for reports in self._reports:
            inside = (reports.start >= fit.first) & (reports.end < fit.span.stop)
            total = moved @ reports.weights
            expected = total[reports.end[inside] - fit.first] - total[reports.start[inside] - fit.first]
            row = np.column_stack(
                [expected[:, :-1] - expected[:, -1:], expected[:, -1] - reports.counts[inside]]
            )
            days.append(reports.end[inside])
            rows.append(row / reports.deviation[inside, None])
        return np.concatenate(days), np.concatenate(rows)

    def _flows(self, fit: PhaseFit) -> np.ndarray:
        """People a day, as (days, variants, flows): with each parameter nudged in turn, then as fitted."""
        data, days = self._data, slice(fit.first, fit.span.stop)
        nudges = (
            np.eye(len(fit.parameters), len(fit.parameters) + 1) * (_NUDGE * (1 + fit.parameters))[:, None]
        )
        fitted = (fit.states[:, :, None] + fit.state_slopes @ nudges).clip(0)
        # The hidden infected stray from the fit as far as the active cases do.
        stray = (data.active[days, None] + 1) / (fitted[:, self._active].sum(axis=1) + 1)
        states = self._known[days, :, None] + self._shifts[days] @ (
            fitted * np.nan_to_num(stray, nan=1)[:, None]
        )
        rates = fit.rates | {name: fit.rates[name] + nudges[index] for index, name in enumerate(data.free)}
        rates = {TIME: np.arange(fit.first, fit.span.stop)[:, None], **rates}
        with np.errstate(all="ignore"):
            flows = data.model.flow_values(
                list(states.transpose(1, 0, 2) / data.population), data.model.scaled(rates, data.population)
            )
        shaped = [np.broadcast_to(flow, stray.shape) for flow in flows]
        return np.nan_to_num(np.stack(shaped, axis=2), posinf=0, neginf=0) * data.population


def _explained(products: np.ndarray) -> np.ndarray:
    """The sum of squares of the last column that the others explain, for each matrix of cross products."""
    gram, moment = products[:, :-1, :-1], products[:, :-1, -1:]
    return (moment * np.linalg.solve(gram + 1e-8 * np.eye(gram.shape[1]), moment)).sum(axis=(1, 2))
