"""A group whose reports have stopped is taken to move with those that still report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pinn_sir.observation.lapses import Lapse


def first_silent_day(lapse: Lapse | None, dates: pd.DatetimeIndex) -> int | None:
    return max((lapse.since - dates[0]).days, 1) if lapse and lapse.silent else None


def moved_with_the_rest(values: np.ndarray, silent_from: Sequence[int | None]) -> np.ndarray:
    """`values` is (group, ..., day). From its first silent day, a group keeps its ratio to the others."""
    reporting = [place for place, day in enumerate(silent_from) if day is None]
    moved, rest = np.array(values, float), values[reporting].sum(axis=0)
    for place, day in enumerate(silent_from):
        if day and reporting:
            before = slice(day - 1, day)
            factor = np.nan_to_num(rest[..., day:] / rest[..., before], nan=1.0, posinf=1.0)
            moved[place, ..., day:] = values[place, ..., before] * factor
    return moved
