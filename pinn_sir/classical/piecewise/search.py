"""Place the change points by the fit's own error."""

import math

import numpy as np

from pinn_sir.classical.piecewise.phase_data import PhaseData, Span, spans_between
from pinn_sir.classical.piecewise.phase_fit import ROUGH, PhaseFit, PhaseProblem, fit_in_turn
from pinn_sir.classical.piecewise.score_test import ChangeTest
from pinn_sir.classical.piecewise.settings import PhasesSettings

# How many evenly spread days are tried for a change point, before the search narrows.
_DAYS_TRIED_AT_FIRST = 6
# The most passes over the change points to move them, and the most tries to add each one.
_MOST_ROUNDS = 12
# RMSLE alone is drawn to the noise of small counts, so it chooses only among the days with this share of the
# strongest evidence in the span.
_PLAUSIBLE = 0.9


class Refinement:
    """Moves, drops and adds change points. `points` holds the first day of each phase but the first."""

    def __init__(self, data: PhaseData, points: list[int], settings: PhasesSettings) -> None:
        self.points = list(points)
        self._data, self._settings = data, settings
        first_fits = fit_in_turn(data, self._spans(), ROUGH)
        self._fits = {fit.span: fit for fit in first_fits}
        # While the points move, what is not reported is taken from these first curves.
        self._carried = np.tile(data.before_any_phase(), (data.days, 1))
        for fit in first_fits:
            self._carried[fit.first : fit.span.stop] = fit.states.clip(0)
        self._test = ChangeTest(data, self._carried, settings.penalty)
        self._supports: dict[Span, np.ndarray] = {}
        self._cuts: dict[tuple[Span, float], int | None] = {}

    def move(self) -> list[int]:
        """Put each point on the best day between its neighbours, until none moves."""
        for _ in range(_MOST_ROUNDS):
            before = list(self.points)
            for index, day in enumerate(before):
                self.points[index] = self._better_day(self._around(index), day)
            if self.points == before:
                break
        return self.points

    def search(self) -> list[int]:
        """Up to `max_count` phases, each with evidence of a change, or `count` phases if the days allow."""
        tried: set[tuple[Span, int]] = set()
        for _ in range(_MOST_ROUNDS * self._settings.most):
            self._settle()
            if not self._add(tried):
                break
        self._settle()
        return self.points

    def _settle(self) -> None:
        self.move()
        while self._settings.count is None and (self._drop() or self._merge()):
            self.move()

    def _better_day(self, span: Span, day: int) -> int:
        other, support = self._best_cut(span, -math.inf), self._support(span)
        if other is None:
            return day
        plausible = support[day] >= self._plausible(span) * support[other]
        return day if plausible and self._gain(span, day) >= self._gain(span, other) else other

    def _drop(self) -> bool:
        """Drop the point with the least support, if that is not enough."""
        support = [self._support(self._around(index))[day] for index, day in enumerate(self.points)]
        if weak := bool(support and min(support) < 1):
            del self.points[int(np.argmin(support))]
        return weak

    def _merge(self) -> bool:
        """Replace two close points by one, if that is enough. Each can keep the other off the true day."""
        spans = self._spans()
        for index, (before, short, after) in enumerate(zip(spans, spans[1:], spans[2:], strict=False)):
            if short.stop - short.start >= 2 * self._settings.min_days:
                continue
            whole = Span(before.start, after.stop)
            day = self._best_cut(whole, 1)
            if day is not None and all(self._support(part).max() < 1 for part in whole.cut(day)):
                self.points[index : index + 2] = [day]
                return True
        return False

    def _add(self, tried: set[tuple[Span, int]]) -> bool:
        """Cut the phase that gains most. At the limit, give up the least useful point for it, if that pays.

        No cut is `tried` twice, since settling may undo it.
        """
        needed = 1 if self._settings.count is None else -math.inf
        cuts = [(span, self._best_cut(span, needed)) for span in self._spans()]
        gains = {(s, day): self._gain(s, day) for s, day in cuts if day is not None and (s, day) not in tried}
        if not gains:
            return False
        span, day = max(gains, key=gains.__getitem__)
        if len(self.points) + 1 >= self._settings.most:
            losses = {p: self._gain(self._around(i), p) for i, p in enumerate(self.points) if p not in span}
            if min(losses.values(), default=math.inf) >= gains[span, day]:
                return False
            self.points.remove(min(losses, key=losses.__getitem__))
        tried.add((span, day))
        self.points = sorted([*self.points, day])
        return True

    def _best_cut(self, span: Span, needed: float) -> int | None:
        """The day that leaves the least error, among the plausible ones with the support `needed`."""
        if (span, needed) not in self._cuts:
            support = self._support(span)
            days = [day for day in range(*span) if self._data.can_cut(span, day, self._settings.min_days)]
            least = max(needed, self._plausible(span) * support[days].max(initial=0))
            days = [day for day in days if support[day] >= least]
            self._cuts[span, needed] = self._narrow_down(span, days) if days else None
        return self._cuts[span, needed]

    def _narrow_down(self, span: Span, days: list[int]) -> int:
        """Try the best supported day and some spread evenly, then halve the stride around the best."""
        stride = math.ceil(len(days) / _DAYS_TRIED_AT_FIRST)
        tried = [int(self._support(span)[days].argmax()), *range(stride // 2, len(days), stride)]
        while True:
            best = max(tried, key=lambda index: self._gain(span, days[index]))
            if stride == 1:
                return days[best]
            stride = math.ceil(stride / 2)
            tried = [best, max(best - stride, 0), min(best + stride, len(days) - 1)]

    def _plausible(self, span: Span) -> float:
        return _PLAUSIBLE if self._test.is_exact(self._fit(span)) else 0.0

    def _gain(self, span: Span, day: int) -> float:
        return self._fit(span).error - sum(self._fit(part).error for part in span.cut(day))

    def _support(self, span: Span) -> np.ndarray:
        """The evidence for a change on each day, where 1 is enough."""
        if span not in self._supports:
            self._supports[span] = self._test.chi_square(self._fit(span)).clip(0) / self._test.threshold
        return self._supports[span]

    def _fit(self, span: Span) -> PhaseFit:
        def distance(other: Span) -> int:
            return abs(other.start - span.start) + abs(other.stop - span.stop)

        if span not in self._fits:
            nearest = min(self._fits, key=distance)
            guess = self._fits[nearest].rates if 2 * distance(nearest) < span.stop - span.start else None
            self._fits[span] = PhaseProblem(self._data, span, self._carried[span.start], ROUGH).fit(guess)
        return self._fits[span]

    def _spans(self) -> list[Span]:
        return spans_between(self.points, self._data.days)

    def _around(self, index: int) -> Span:
        before, after = self._spans()[index : index + 2]
        return Span(before.start, after.stop)
