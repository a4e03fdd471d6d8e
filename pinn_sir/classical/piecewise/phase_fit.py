"""Constant rates for one phase, by least squares on ln(1 + count)."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import lsq_linear

from pinn_sir.classical.piecewise.phase_data import PhaseData, Span
from pinn_sir.dynamics.lsoda import integrate
from pinn_sir.dynamics.roles import with_r0
from pinn_sir.errors import InputError
from pinn_sir.levenberg_marquardt import Damping

# The search for each free rate starts from this value, per day.
_FIRST_GUESS = 0.05
# The most Levenberg-Marquardt steps for one phase.
_MOST_STEPS = 80
_LEAST_DAMPING = 1e-9


@dataclass(frozen=True)
class Precision:
    """The solver's relative error, and the share of the squared error that is not worth another step."""

    solver: float
    gain: float


# For the fits that are reported.
FINAL = Precision(solver=1e-9, gain=1e-8)
# For the many fits in the search for change points.
ROUGH = Precision(solver=1e-5, gain=1e-3)


@dataclass(frozen=True, eq=False)
class PhaseFit:
    """A phase's curve, a row a day from `first`. `parameters` are the free rates, then hidden infected."""

    span: Span
    first: int
    rates: dict[str, float]
    parameters: np.ndarray
    states: np.ndarray
    counts: np.ndarray
    # (days, compartments or series, parameters)
    state_slopes: np.ndarray
    slopes: np.ndarray
    # NaN where nothing is scored.
    residuals: np.ndarray
    error: float

    @property
    def cells(self) -> int:
        return int(np.isfinite(self.residuals).sum())

    @property
    def rmsle(self) -> float:
        return math.sqrt(self.error / self.cells) if self.cells else math.nan

    @property
    def residual_slopes(self) -> np.ndarray:
        return self.slopes / (1 + self.counts[:, :, None])


class PhaseProblem:
    """The fit of one span, which must have a first row."""

    def __init__(
        self, data: PhaseData, span: Span, carried: np.ndarray, precision: Precision = FINAL
    ) -> None:
        first = data.first_row(span)
        assert first is not None
        self._data, self._span, self._first, self._precision = data, span, first, precision
        self._start = data.starting_state(first, carried)
        # The solver takes a compartment's people from the first, as the shifts do.
        self._moved = [int(index) for index in np.flatnonzero(self._start.shifts.any(axis=1)) if index]
        self._most = np.r_[list(data.limits.values()), self._start.most]

    def fit(self, guess: Mapping[str, float] | None = None) -> PhaseFit:
        """Levenberg-Marquardt within the rates' bounds. SciPy's own takes several times as many solves."""
        rates = guess or self._steady_rates()
        within = {name: min(rates[name], limit) for name, limit in self._data.limits.items()}
        best, schedule = self.at(within, self._start.guess), Damping(_LEAST_DAMPING, _LEAST_DAMPING, 1e-4)
        if guess and not best.error < math.inf:
            return self.fit()
        for _ in range(_MOST_STEPS if len(self._most) and best.error < math.inf else 0):
            found = schedule.step(partial(self._attempt, best))
            if found is None or found is best:
                break
            best = found
        return best

    def at(self, rates: Mapping[str, float], hidden: np.ndarray) -> PhaseFit:
        return self._evaluate(np.r_[[rates[name] for name in self._data.free], hidden])

    def _steady_rates(self) -> dict[str, float]:
        """Rates that hold the infected level, from where their logarithm is nearly linear in every rate."""
        data = self._data
        rates = dict.fromkeys(data.free, _FIRST_GUESS) | data.fixed
        with suppress(InputError):
            return with_r0(data.model, rates, data.population / max(self._start.known[0], 1.0))
        return rates

    def _evaluate(self, parameters: np.ndarray) -> PhaseFit:
        data, count = self._data, len(self._data.free)
        rates = data.fixed | dict(zip(data.free, parameters[:count].tolist(), strict=True))
        state = (self._start.known + self._start.shifts @ parameters[count:]).clip(0)
        by = [*data.free, *(data.model.compartments[index] for index in self._moved)]
        days = np.arange(self._first, self._span.stop)
        solution = integrate(
            data.model, rates, state, days, data.population, by=by, tolerance=self._precision.solver
        )
        counts = (solution.values @ data.weights).clip(0) + data.offsets(self._first, state)
        hidden = self._start.shifts[self._moved].T @ solution.slopes[:, count:]
        slopes = np.concatenate([solution.slopes[:, :count], hidden], axis=1).transpose(0, 2, 1)
        residuals = np.log1p(counts) - data.logs[self._first : self._span.stop]
        solved = np.isfinite(solution.values).all() and np.isfinite(slopes).all()
        error = float(np.nansum(residuals**2)) if solved else math.inf
        return PhaseFit(
            span=self._span,
            first=self._first,
            rates=rates,
            parameters=parameters,
            states=solution.states,
            counts=counts,
            state_slopes=slopes[:, : len(state)],
            slopes=data.weights.T @ slopes,
            residuals=residuals,
            error=error,
        )

    def _attempt(self, fit: PhaseFit, damping: float) -> tuple[PhaseFit, float]:
        """A damped step, and the share of its promise that it keeps. `fit` itself if no step is worth it."""
        scored = np.isfinite(fit.residuals)
        residuals, slopes = fit.residuals[scored], fit.residual_slopes[scored]
        scale = np.linalg.norm(slopes, axis=0).clip(1e-12)
        matrix = np.vstack([slopes / scale, math.sqrt(damping) * np.eye(len(scale))])
        bounds = -fit.parameters * scale, (self._most - fit.parameters + 1e-12) * scale
        step = lsq_linear(matrix, np.r_[-residuals, np.zeros(len(scale))], bounds, method="bvls").x / scale
        promised = fit.error - float(np.sum((residuals + slopes @ step) ** 2))
        if promised <= self._precision.gain * fit.error + self._precision.solver**2:
            return fit, 1.0
        moved = np.minimum(fit.parameters + step, self._most)
        # A step onto the lower bound may miss it by a rounding error.
        trial = self._evaluate(np.where(moved > 1e-12 * fit.parameters, moved, 0.0))
        return trial, (fit.error - trial.error) / promised


def fit_in_turn(data: PhaseData, spans: list[Span], precision: Precision = FINAL) -> list[PhaseFit]:
    """Fit each phase, handing what is not reported from one to the next."""
    fits: list[PhaseFit] = []
    carried = data.before_any_phase()
    for span in spans:
        fits.append(PhaseProblem(data, span, carried, precision).fit())
        if not fits[-1].error < math.inf:
            raise InputError(
                f"The {data.model.name} model cannot be solved from {data.cases.dates[span.start]:%Y-%m-%d}. "
                "Check its formulas and the values in model.rates."
            )
        carried = carry_on(data, fits[-1], 1, fits[-1].states[-1])[-1]
    return fits


def carry_on(data: PhaseData, fit: PhaseFit, days: int, state: np.ndarray) -> np.ndarray:
    """The `state` of the phase's last day and those of the `days` after it, under its rates."""
    times = fit.span.stop - 1 + np.arange(days + 1)
    return integrate(data.model, fit.rates, state.clip(0), times, data.population).states.clip(0)
