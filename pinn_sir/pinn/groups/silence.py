"""A group whose reports have stopped is taken to move with those that still report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pinn_sir.dynamics.model import Model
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


def draws_with_the_rest(
    model: Model, draws: Mapping[str, np.ndarray], silent_from: Sequence[int | None]
) -> dict[str, np.ndarray]:
    """The same for each (group, draw, day) curve. A group that moves with the rest has their R_t too."""
    moved = {name: moved_with_the_rest(values, silent_from) for name, values in draws.items()}
    reporting = [place for place, day in enumerate(silent_from) if day is None]
    for place, day in enumerate(silent_from):
        if day and reporting:
            numbers = moved["r_effective"][..., day:]
            rest = np.average(numbers[reporting], axis=0, weights=moved["infected"][reporting, :, day:])
            factor = rest / numbers[place]
            for name in (model.rate_names[0], "r_td", "r_effective"):
                moved[name][place, :, day:] *= factor
    return moved
