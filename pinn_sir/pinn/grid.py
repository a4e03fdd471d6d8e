"""The collocation points, and the sums over them from which loss terms are made."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

# Each day carries the four-point Lobatto rule, whose ends are the days on which counts are reported.
PER_DAY = 3
NODES = np.array([0, (1 - 5**-0.5) / 2, (1 + 5**-0.5) / 2, 1])
WEIGHTS = np.array([1, 5, 5, 1]) / 12


class Stencil(NamedTuple):
    """Row `row[i]` adds up `weight[i]` times a quantity at point `point[i]`. Rows count from 0."""

    row: np.ndarray
    point: np.ndarray
    weight: np.ndarray


def times(days: int) -> np.ndarray:
    return np.append((np.arange(days)[:, None] + NODES[:-1]).ravel(), days)


def durations(days: int) -> np.ndarray:
    """The time that each point stands for."""
    daily = over_days(np.arange(days), np.arange(days), np.ones(days))
    return np.bincount(daily.point, daily.weight)


def combine(first: np.ndarray, offsets: list[int], weights: list[float] | np.ndarray) -> Stencil:
    """A row for each point in `first`: a weighted sum of the points at `offsets` from it."""
    shape = (len(first), len(offsets))
    rows = np.repeat(np.arange(len(first)), len(offsets))
    return Stencil(
        rows, (first[:, None] + offsets).ravel(), np.broadcast_to(weights, shape).astype(float).ravel()
    )


def at_points(points: np.ndarray) -> Stencil:
    return combine(points, [0], [1])


def at_days(days: np.ndarray) -> Stencil:
    return at_points(PER_DAY * days)


FIRST_DAY = at_days(np.zeros(1, int))


def over_days(row: np.ndarray, day: np.ndarray, weight: np.ndarray) -> Stencil:
    """Row `row[i]` adds up `weight[i]` times the integral from `day[i]` to the next day."""
    each = combine(PER_DAY * day, list(range(PER_DAY + 1)), weight[:, None] * WEIGHTS)
    return Stencil(row[each.row], each.point, each.weight)


def of_days(matrix: csr_array) -> Stencil:
    """The matrix applied to a quantity's value at the end of each day."""
    entries = matrix.tocoo()
    return Stencil(entries.row, PER_DAY * entries.col, entries.data)


def of_daily_totals(matrix: csr_array) -> Stencil:
    """The matrix applied to a quantity's integral over each day."""
    entries = matrix.tocoo()
    return over_days(entries.row, entries.col, entries.data)
