"""The `phases` section of the config, which is also the keywords of `phases`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pinn_sir.classical.piecewise.phase_data import FEWEST_ROWS
from pinn_sir.data.cases import to_day
from pinn_sir.errors import InputError
from pinn_sir.options import listed, require_choice, require_range, require_whole

# Days: ten years.
_LONGEST_PROJECTION = 3650


@dataclass
class PhasesSettings:
    change_points: Any = None
    reference: Any = None
    count: int | None = None
    max_count: int = 24
    min_days: int = 7
    penalty: float = 1.0
    refine: bool | None = None
    poor_rmsle: float = 0.1
    horizon: int = 14
    project_from: str = "fit"

    @property
    def most(self) -> int:
        return self.count or self.max_count

    def check(self) -> None:
        self.max_count = require_whole("phases.max_count", self.max_count, 1)
        self.min_days = require_whole("phases.min_days", self.min_days, FEWEST_ROWS)
        self.horizon = require_whole("phases.horizon", self.horizon, 0, _LONGEST_PROJECTION)
        if self.count is not None:
            self.count = require_whole("phases.count", self.count, 1)
        require_range("phases.penalty", self.penalty, 0, above=True)
        require_range("phases.poor_rmsle", self.poor_rmsle, 0, above=True)
        require_choice("phases.project_from", self.project_from, ("fit", "data"))
        if self.refine not in (None, True, False):
            raise InputError(f"phases.refine is {self.refine!r}. Set it to true or false.")
        given = [name for name in ("change_points", "reference", "count") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(
                f"phases.{given[0]} and phases.{given[1]} both set the phases. Set one of them to null."
            )
        if self.reference is not None and self.refine:
            raise InputError(
                "phases.refine would move the phases away from those of phases.reference. "
                "Give their dates as phases.change_points instead."
            )


def day_numbers(key: str, given: Any, dates: pd.DatetimeIndex) -> list[int]:
    """The rows on which the user's phases start, in order. The first row starts one anyway."""
    days = sorted(to_day(value, key) for value in listed(given))
    for index, day in enumerate(days):
        if not dates[0] <= day <= dates[-1]:
            raise InputError(
                f"{key} holds {day:%Y-%m-%d}, but the data run from {dates[0]:%Y-%m-%d} to "
                f"{dates[-1]:%Y-%m-%d}. Leave that date out, or change data.start and data.end."
            )
        if day in days[:index]:
            raise InputError(f"{key} holds {day:%Y-%m-%d} twice. Give each date once.")
    return [(day - dates[0]).days for day in days if day > dates[0]]
