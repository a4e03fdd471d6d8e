"""Intervals around an optimum, which span a `critical` number of standard errors each way."""

from dataclasses import replace

import numpy as np

from pinn_sir.classical.constant_rates.minimise import Spring, minimise
from pinn_sir.classical.constant_rates.optimum import Optimum
from pinn_sir.classical.constant_rates.parameters import Parameters
from pinn_sir.classical.constant_rates.problem import RateProblem

# The most refits in the search for one end of an interval.
_ROUNDS = 25
# An end is found when its distance in standard errors is within this share of the one wanted.
_ACCURACY = 0.005


def rate_intervals(
    problem: RateProblem, optimum: Optimum, critical: float, *, profile: bool
) -> dict[str, list[float]]:
    """By the profile likelihood, which follows a skewed or open-ended peak, or else by the covariance."""
    unknowns = problem.unknowns
    if len(unknowns.names) > 1 or optimum.rivals:
        return {name: _ends(problem, name, optimum, critical, profile) for name in unknowns.reported}
    # Everything else is a function of the one unknown, so one interval settles them all.
    (only,) = unknowns.names
    ends = _ends(problem, only, optimum, critical, profile)
    values = [unknowns.values(unknowns.encode({only: end})) for end in ends]
    return {name: sorted(end[name] for end in values) for name in unknowns.reported}


def _ends(problem: RateProblem, name: str, optimum: Optimum, critical: float, profile: bool) -> list[float]:
    unknowns = problem.unknowns
    centre, slope = unknowns.in_logs(optimum.point.z, name)
    if not np.isfinite(centre):
        return [np.nan, np.nan]
    error = float(np.sqrt(max(slope @ optimum.covariance @ slope, 0.0)))
    ends = [centre - critical * error, centre + critical * error]
    if profile and error > 0:
        ends = [_profile_end(problem, name, optimum, side, critical, error) for side in (-1, 1)]
        for rival in optimum.rivals:
            # Take in as much of a second peak as lies above the same likelihood.
            left = critical**2 - 2 * (rival.shape.cost - optimum.minimum.shape.cost)
            if left >= 0.01:
                peak = replace(optimum, minimum=rival)
                low, high = (_profile_end(problem, name, peak, side, left**0.5, 0.1) for side in (-1, 1))
                ends = [min(ends[0], low), max(ends[1], high)]
    return (unknowns.small_of(name) * np.expm1(np.clip(ends, *_limits(unknowns, name, centre)))).tolist()


def _limits(unknowns: Parameters, name: str, centre: float) -> tuple[float, float]:
    """A derived quantity, such as R0 with a tiny recovery rate, can lie beyond its usual range."""
    low, high = np.log1p(np.array(unknowns.range_of(name)) / unknowns.small_of(name))
    return low, centre + np.log(100) if centre > high + 1e-9 else high


def _profile_end(
    problem: RateProblem, name: str, optimum: Optimum, side: int, critical: float, error: float
) -> float:
    """Hold the estimate ever further out, refitting the rest, until the likelihood has fallen far enough."""
    unknowns, point = problem.unknowns, optimum.point
    centre = unknowns.in_logs(point.z, name)[0]
    room = abs(_limits(unknowns, name, centre)[side > 0] - centre)
    # (distance from the centre, square root of twice the fall in log likelihood)
    inside, outside = (0.0, 0.0), None
    distance = min(critical * error, 1.0, room)
    for _ in range(_ROUNDS if room > 1e-9 else 0):
        spring = Spring(name, centre + side * distance, min(distance, 1.0) / 100)
        found = minimise(problem, optimum.objective, point, 1e-3, 40, spring).point
        reached = side * (unknowns.in_logs(found.z, name)[0] - centre)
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
