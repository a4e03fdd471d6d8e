"""Levenberg-Marquardt within limits, for costs that are not sums of squares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pinn_sir.classical.constant_rates.objectives import Objective
from pinn_sir.classical.constant_rates.problem import Point, Quadratic, RateProblem
from pinn_sir.levenberg_marquardt import Damping

# The most that one step moves an unknown, in logs: a factor of 4.5.
_LONGEST_STEP = 1.5
_LEAST_DAMPING = 1e-6
_Limits = tuple[np.ndarray, np.ndarray]


class Minimum(NamedTuple):
    point: Point
    shape: Quadratic
    converged: bool = False


class Spring(NamedTuple):
    """Holds the named estimate at `target`, give or take `slack`. Both are on the scale of z."""

    name: str
    target: float
    slack: float


def minimise(
    problem: RateProblem,
    objective: Objective,
    start: Point,
    tolerance: float,
    steps: int = 200,
    spring: Spring | None = None,
) -> Minimum:
    """Go downhill until a step promises less than `tolerance`, which is in units of log likelihood."""

    def assess(point: Point) -> Minimum:
        cost, gradient, hessian = problem.quadratic(point, objective)
        if spring:
            value, slope = problem.unknowns.in_logs(point.z, spring.name)
            stretch, slope = (value - spring.target) / spring.slack, slope / spring.slack
            cost, gradient = cost + stretch**2 / 2, gradient + stretch * slope
            hessian = hessian + np.outer(slope, slope)
        return Minimum(point, Quadratic(cost, gradient, hessian))

    def visit(z: np.ndarray) -> Minimum:
        return assess(problem.point(z))

    def attempt(damping: float) -> tuple[Minimum, float]:
        target = _next(best, damping, limits)
        move = target - best.point.z
        promised = -(best.shape.gradient @ move + move @ best.shape.hessian @ move / 2)
        if abs(promised) < tolerance:
            return best._replace(converged=True), 1.0
        trial = visit(target)
        if _is_finite(trial) and trial.shape.cost >= best.shape.cost:
            # In a narrow curved valley a good step hits the wall. A short second one returns to the floor.
            trial = visit(_next(trial, max(100 * damping, promised / (move @ move)), limits))
        gain = (best.shape.cost - trial.shape.cost) / abs(promised) if _is_finite(trial) else 0.0
        # Less damping than the curvature along the step would hardly shorten it.
        schedule.retreat = abs(promised) / (move @ move) / 4
        return _stretched(visit, best.point.z, trial, limits) if gain > 1.5 else trial, gain

    best, limits = assess(start), problem.unknowns.limits
    schedule = Damping(1e-2, _LEAST_DAMPING)
    for _ in range(steps if _is_finite(best) else 0):
        if best.converged or (found := schedule.step(attempt)) is None:
            break
        best = found
    return best


def _stretched(
    visit: Callable[[np.ndarray], Minimum], origin: np.ndarray, best: Minimum, limits: _Limits
) -> Minimum:
    """Where the cost is flatter than its model, as between the corners of absolute deviations, go further."""
    while np.abs(best.point.z - origin).max() < _LONGEST_STEP / 3:
        trial = visit(np.clip(origin + 3 * (best.point.z - origin), *limits))
        if not (_is_finite(trial) and trial.shape.cost < best.shape.cost):
            break
        best = trial
    return best


def _next(origin: Minimum, damping: float, limits: _Limits) -> np.ndarray:
    """A damped step. Unknowns that it would take beyond their limits stop there, and the rest adjust."""
    z, (_, gradient, hessian), (low, high) = origin.point.z, origin.shape, limits
    free = ~(((z <= low) & (gradient > 0)) | ((z >= high) & (gradient < 0)))
    damped = hessian + np.diag(damping + 1e-13 * hessian.diagonal())
    target = z.copy()
    while free.any():
        pull = gradient[free] + damped[free][:, ~free] @ (target - z)[~free]
        step = -np.linalg.solve(damped[free][:, free], pull)
        target[free] = z[free] + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        outside = (target < low) | (target > high)
        if not outside.any():
            break
        target, free = np.clip(target, low, high), free & ~outside
    return target


def _is_finite(candidate: Minimum) -> bool:
    return bool(np.isfinite(candidate.shape.cost) and np.isfinite(candidate.shape.hessian).all())
