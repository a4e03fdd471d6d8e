"""The reported counts as the phase fits see them: what is scored, and the state that a phase starts from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import past_cases, waning_rate
from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import POSITIVE, UNIT_INTERVAL, Model
from pinn_sir.dynamics.roles import immune_compartment, reinfects
from pinn_sir.observation.series import first_bystanders, series_weights

# The row that a phase starts from, and two more to fit.
FEWEST_ROWS = 3
# Days in the infected compartments, for a first guess of their people from the new cases.
_GUESSED_STAY = 5.0
# The upper limit of a rate, by its domain.
_LIMITS = {UNIT_INTERVAL: 1.0, POSITIVE: 1000.0}


class Span(NamedTuple):
    """The days from `start` up to, but without, `stop`."""

    start: int
    stop: int

    def cut(self, day: int) -> tuple["Span", "Span"]:
        return Span(self.start, day), Span(day, self.stop)


def spans_between(points: list[int], days: int) -> list[Span]:
    return [Span(start, stop) for start, stop in zip([0, *points], [*points, days], strict=True)]


@dataclass(frozen=True)
class StartingState:
    """The people in each compartment are `known + shifts @ x`, with x the people in the `hidden` ones."""

    known: np.ndarray
    hidden: np.ndarray
    shifts: np.ndarray
    guess: np.ndarray
    most: np.ndarray


class PhaseData:
    """Arrays of (days, series) for the series that both the model and the data report."""

    def __init__(self, cases: Cases, model: Model, fixed: dict[str, float]) -> None:
        self.cases, self.model, self.fixed = cases, model, fixed
        self.population = cases.require_population(reinfection=reinfects(model))
        self.days = len(cases.dates)
        self.free = [name for name in model.rate_names if name not in fixed]
        self.limits = {
            rate.name: _LIMITS.get(rate.domain, np.inf) for rate in model.rates if rate.name in self.free
        }
        # Confirmed comes last, since it sets a starting state only where the others leave it open.
        self.series = [name for name in reversed(model.reported_series) if cases.has(name)]
        self.counts = np.array([cases.series(name) for name in self.series]).reshape(-1, self.days).T
        self.logs = np.log1p(np.where(self._scored(), self.counts.clip(0), np.nan))
        self.weights = np.array([series_weights(model, name) for name in self.series]).T
        self._filled = pd.DataFrame(self.counts.clip(0)).interpolate(limit_area="inside").to_numpy()
        self._stocks = np.array(
            [np.isin(model.compartments, model.stock(name) or ()) for name in self.series]
        )
        self.active = self._column("active")
        self.reported = np.isfinite(self.counts).any(axis=1)
        # No model leaves a state without infection, so a phase's curve begins on a day with cases.
        infected = np.where(np.isnan(self.active), self._column("confirmed"), self.active) > 0
        self._openings = np.flatnonzero(self.reported & infected)
        self._inverses: dict[bytes, tuple[np.ndarray, list[int], list[int]]] = {}

    def first_row(self, span: Span) -> int | None:
        """The day on which the span's curve begins, or None if it has too few reports to fit."""
        later = self._openings[np.searchsorted(self._openings, span.start) :]
        if len(later) and self.reported[later[0] : span.stop].sum() >= FEWEST_ROWS:
            return int(later[0])
        return None

    def can_cut(self, span: Span, day: int, min_days: int) -> bool:
        """Whether a phase may start on `day`, leaving both parts of the span long enough to fit."""
        return bool(self.reported[day]) and all(
            part.stop - part.start >= min_days and self.first_row(part) is not None for part in span.cut(day)
        )

    def series_within(self, span: Span) -> list[str]:
        """The series with at least two reports in the span."""
        reports = np.isfinite(self.counts[span.start : span.stop]).sum(axis=0)
        return [name for name, count in zip(self.series, reports, strict=True) if count > 1]

    def carries_people(self) -> bool:
        """Whether an uninfected compartment is never reported, and so has to pass from phase to phase."""
        others = self._solved(np.ones(len(self.series), bool))[2]
        return any(self.model.compartments[index] not in self.model.infected for index in others)

    def before_any_phase(self) -> np.ndarray:
        """What stands in for the unreported compartments when no earlier phase can supply them."""
        state, immune = np.zeros(len(self.model.compartments)), immune_compartment(self.model)
        if immune is not None:
            people = self.cases.series("removed")[0]
            if waning_rate(self.model, self.fixed):
                people = past_cases(self.cases, self.model, self.fixed) - np.nan_to_num(self.active[0])
            state[self.model.compartments.index(immune)] = np.nan_to_num(people).clip(0)
        for name, count in first_bystanders(self.model, self.cases).items():
            state[self.model.compartments.index(name)] += count
        return state

    def starting_state(self, day: int, carried: np.ndarray) -> StartingState:
        """The state that the day's reports give. Unreported, uninfected compartments come from `carried`."""
        inverse, series, others = self._solved(np.isfinite(self._filled[day]))
        hidden = np.array([self.model.compartments[index] in self.model.infected for index in others], bool)
        total = self.population if self.model.closed or not carried[0] else carried.sum()
        known = inverse @ np.r_[total, self._filled[day, series], np.where(hidden, 0.0, carried[others])]
        shifts = inverse[:, 1 + len(series) :][:, hidden]
        known = known.clip(0)
        most = np.array([known[shift < -0.5].min(initial=total) for shift in shifts.T])
        guess = np.minimum(self._likely_infected(day), most / 2) if len(most) else most
        return StartingState(known, np.array(others, int)[hidden], shifts, guess, most)

    def offsets(self, day: int, state: np.ndarray) -> np.ndarray:
        """What each cumulative series has counted by the day on which the model is in `state`."""
        counted = np.where(self._stocks.any(axis=1), self._stocks @ state, self._filled[day])
        return np.where([bool(self.model.level(name)) for name in self.series], 0.0, counted)

    def _column(self, name: str) -> np.ndarray:
        return self._filled[:, self.series.index(name)] if name in self.series else np.full(self.days, np.nan)

    def _scored(self) -> np.ndarray:
        """Confirmed cases are scored only on days when the other series do not add up to them."""
        scored = np.isfinite(self.counts)
        if "confirmed" in self.series and "active" in self.series:
            has = dict(zip(self.series, scored.T, strict=True))
            scored[:, -1] &= ~(has["active"] & (has.get("recovered", False) | has.get("removed", False)))
        return scored

    def _likely_infected(self, day: int) -> float:
        if self.active[day] > 0:
            return float(self.active[day])
        new = np.diff(self._column("confirmed")[day : day + 8])
        return max(1.0, _GUESSED_STAY * float(np.nansum(new)) / max(len(new), 1))

    def _solved(self, reported: np.ndarray) -> tuple[np.ndarray, list[int], list[int]]:
        """The matrix from (total, some series, some compartments) to the state, and which those are."""
        if reported.tobytes() not in self._inverses:
            names = self.model.compartments
            rows = [np.ones(len(names))]

            def adds_something(row: np.ndarray) -> bool:
                if independent := np.linalg.matrix_rank(np.array([*rows, row])) > len(rows):
                    rows.append(row)
                return bool(independent)

            series = [int(index) for index in np.flatnonzero(reported) if adds_something(self._stocks[index])]
            infected_first = sorted(range(1, len(names)), key=lambda i: names[i] not in self.model.infected)
            # Of two uninfected compartments with a reported sum, the later one is carried.
            count = len(self.model.infected)
            order = [*infected_first[:count], *reversed(infected_first[count:])]
            others = [index for index in order if adds_something(np.eye(len(names))[index])]
            self._inverses[reported.tobytes()] = np.linalg.inv(np.array(rows)), series, others
        return self._inverses[reported.tobytes()]
