"""Tell running totals, counts per report and current counts apart by their values."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def is_cumulative(series: np.ndarray) -> bool:
    """Whether values rise as a running total does, allowing for its dips, its corrections and its end."""
    values = series[np.isfinite(series)]
    reported = np.trim_zeros(np.maximum(values, 0), "b")
    begun = np.trim_zeros(reported, "f")
    # A few scattered counts are reports, but a few equal ones in a row are a total that was withdrawn.
    if len(reported) < len(values) and 0 < np.count_nonzero(begun) <= 3:
        return len(begun) > 1 and bool((begun == begun[0]).all())
    levels = reported[np.flatnonzero(np.diff(reported, prepend=np.nan))]
    return len(levels) < 3 or not (_is_jagged(levels) or _declines(levels))


def _is_jagged(levels: np.ndarray) -> bool:
    deep_falls = int((levels[1:] < 0.95 * levels[:-1]).sum())
    share = deep_falls / (len(levels) - 1)
    return (deep_falls >= 4 and share >= 0.15) or (deep_falls >= 2 and share >= 0.3)


def _declines(levels: np.ndarray) -> bool:
    """A curve past its peak falls in runs, or sinks far below it. A noisy total does neither."""
    falls = np.diff(levels) < 0
    if falls.mean() > 0.25 and falls.sum() > 2:
        steady = np.median(sliding_window_view(levels, 3), axis=1)
        if (steady < 0.8 * np.maximum.accumulate(steady)).any():
            return True
    if falls.sum() < 4 or (falls[1:] & falls[:-1]).sum() < 0.6 * falls.sum():
        return False
    runs = np.convolve(falls, np.ones(4), "valid") == 4
    return bool((runs & (levels[4:] < 0.98 * levels[:-4])).any())


def falls_and_moves(series: np.ndarray) -> tuple[int, int]:
    steps = np.diff(series[np.isfinite(series)])
    return int((steps < 0).sum()), int(np.count_nonzero(steps))


def smoother_than_chance(series: np.ndarray) -> bool:
    """Poisson counts bend from day to day with six times their own variance. A current count bends less."""
    values = series[np.isfinite(series)]
    large = values[1:-1] >= 20
    return bool(large.sum() >= 15 and np.mean(np.diff(values, 2)[large] ** 2 / values[1:-1][large]) < 2)


def never_falls(series: np.ndarray, fewest_moves: int = 15) -> bool:
    """Whether it rises too steadily for counts per report, which chance alone makes fall."""
    falls, moves = falls_and_moves(series)
    return falls == 0 and moves >= fewest_moves


def new_or_current(cases: np.ndarray, removed: np.ndarray | None, *, named_as_level: bool) -> str | None:
    """The role of cases that are not cumulative, or None if the values leave it open."""
    if removed is not None and (both := np.isfinite(cases + removed)).sum() >= 5:
        everyone = (cases + removed)[both]
        # Each active case is counted on many days, so their sum far exceeds the people ever infected.
        times_counted = cases[both].sum() / max(everyone[-1] - removed[both][0], 1)
        if np.mean(np.diff(everyone) < 0) > 0.1 or times_counted < 1.5:
            return "new_cases"
        return "active" if times_counted > 3 or named_as_level else None
    if not named_as_level:
        return "new_cases"
    return "active" if smoother_than_chance(cases) or _seldom_turns(cases[np.isfinite(cases)]) else None


def _seldom_turns(values: np.ndarray) -> bool:
    steps = np.diff(values)
    turns = np.diff(np.sign(steps[steps != 0])) != 0
    if len(turns) == 0 or turns.mean() >= 0.3:
        return False
    return bool(turns.sum() <= 2 or np.median(np.abs(np.diff(np.log1p(values.clip(0)), 2))) < 0.04)


def agree(one: np.ndarray, other: np.ndarray) -> bool:
    both = np.isfinite(one + other)
    return bool(np.abs(one - other)[both].sum() < 0.01 * np.abs(other[both]).sum())


def outruns(removed: np.ndarray, cases: np.ndarray) -> bool:
    """Whether far more have left than `cases` could account for, if it were their total."""
    both = np.isfinite(removed) & (cases > 0)
    return bool(both.any() and np.mean(removed[both] > 1.5 * cases[both]) > 0.2)
