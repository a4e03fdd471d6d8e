"""90% intervals around an optimum."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri, stdtrit

from pinn_sir.classical.constant_rates.minimise import Minimum, minimise, with_spring
from pinn_sir.classical.constant_rates.optimum import Optimum
from pinn_sir.classical.constant_rates.problem import Point, Quadratic, RateProblem

# The most refits in the search for one end of an interval.
_ROUNDS = 25
# An end is found when its distance in standard errors is within this share of the one wanted.
_ACCURACY = 0.005


def critical_value(problem: RateProblem, *, known_variance: bool) -> float:
    """The standard errors that a 90% interval spans each way."""
    spare = len(problem.observed.counts) - len(problem.unknowns.names)
    return float(ndtri(0.95) if known_variance else stdtrit(spare, 0.95))


def rate_intervals(
    problem: RateProblem, optimum: Optimum, critical: float, *, profile: bool
) -> dict[str, list[float]]:
    """By the profile likelihood, which follows a skewed or open-ended peak, or else by the covariance."""
    unknowns = problem.unknowns
    if len(unknowns.names) > 1 or optimum.rivals:
        return {
            name: _interval(_Quantity(problem, name), optimum, critical, profile)
            for name in unknowns.reported
        }
    # Everything else is a function of the one unknown, so one interval settles them all.
    (only,) = unknowns.names
    ends = _interval(_Quantity(problem, only), optimum, critical, profile)
    values = [unknowns.values(unknowns.encode({only: end})) for end in ends]
    return {name: sorted(end[name] for end in values) for name in unknowns.reported}


@dataclass(frozen=True)
class _Quantity:
    """An estimate, on the log-like scale of the unknowns."""

    problem: RateProblem
    name: str

    @property
    def small(self) -> float:
        return self.problem.unknowns.small_of(self.name)

    def limits(self, centre: float) -> tuple[float, float]:
        """A derived quantity, such as R0 with a tiny recovery rate, can lie beyond its usual range."""
        low, high = np.log1p(np.array(self.problem.unknowns.range_of(self.name)) / self.small)
        return low, centre + np.log(100) if centre > high + 1e-9 else high

    def at(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and its gradient."""
        unknowns = self.problem.unknowns
        if self.name in unknowns.names:
            index = unknowns.names.index(self.name)
            return z[index], np.eye(len(z))[index]
        value = unknowns.values(z)[self.name]
        return np.log1p(value / self.small), unknowns.slopes(z, (self.name,))[0] / (value + self.small)


def _interval(quantity: _Quantity, optimum: Optimum, critical: float, profile: bool) -> list[float]:
    centre, slope = quantity.at(optimum.point.z)
    if not np.isfinite(centre):
        return [np.nan, np.nan]
    error = float(np.sqrt(max(slope @ optimum.covariance @ slope, 0.0)))
    if profile and error > 0:
        ends = [_profile_end(quantity, optimum, side, critical, error) for side in (-1, 1)]
        for rival in optimum.rivals:
            ends = _widened(ends, quantity, replace(optimum, minimum=rival), optimum.minimum, critical)
    else:
        ends = [centre - critical * error, centre + critical * error]
    return [float(quantity.small * np.expm1(end)) for end in np.clip(ends, *quantity.limits(centre))]


def _widened(
    ends: list[float], quantity: _Quantity, rival: Optimum, best: Minimum, critical: float
) -> list[float]:
    """Take in as much of a second peak as lies above the same likelihood."""
    left = critical**2 - 2 * (rival.minimum.shape.cost - best.shape.cost)
    if left < 0.01:
        return ends
    low, high = (_profile_end(quantity, rival, side, left**0.5, 0.1) for side in (-1, 1))
    return [min(ends[0], low), max(ends[1], high)]


def _profile_end(quantity: _Quantity, optimum: Optimum, side: int, critical: float, error: float) -> float:
    """Hold the quantity ever further out, refitting the rest, until the likelihood has fallen far enough."""
    problem, point = quantity.problem, optimum.point
    centre = quantity.at(point.z)[0]
    room = abs(quantity.limits(centre)[side > 0] - centre)
    # (distance from the centre, square root of twice the fall in log likelihood)
    inside, outside = (0.0, 0.0), None
    distance = min(critical * error, 1.0, room)
    for _ in range(_ROUNDS if room > 1e-9 else 0):
        held = partial(_held, quantity, optimum, centre + side * distance, min(distance, 1.0) / 100)
        found = minimise(problem, held, point, tolerance=1e-3, steps=40).point
        reached = side * (quantity.at(found.z)[0] - centre)
        fall = problem.quadratic(found, optimum.objective).cost - optimum.minimum.shape.cost
        root = float(np.sqrt(2 * max(fall, 1e-12)))
        if abs(root / critical - 1) < _ACCURACY:
            return centre + side * reached * critical / root
        if root < critical and distance >= room:
            break
        if root < critical:
            inside, point = (distance, root), found
        else:
            outside = (distance, root)
        distance = min(_next_distance(inside, outside, critical), room)
    return centre + side * distance


def _next_distance(
    inside: tuple[float, float], outside: tuple[float, float] | None, critical: float
) -> float:
    near, near_root = inside
    if outside is None:
        # While the end is still far off, go a little beyond it, so that the next round brackets it.
        overshoot = 0.02 * near if near_root < 0.9 * critical else 0.0
        return min(near * critical / near_root, 10 * near, near + 2) + overshoot
    far, far_root = outside
    return near + (far - near) * float(np.clip((critical - near_root) / (far_root - near_root), 0.1, 0.98))


def _held(quantity: _Quantity, optimum: Optimum, target: float, slack: float, point: Point) -> Quadratic:
    value, slope = quantity.at(point.z)
    return with_spring(quantity.problem.quadratic(point, optimum.objective), value - target, slope, slack)
