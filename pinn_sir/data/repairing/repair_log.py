"""The record of what was changed in the counts as read."""

from dataclasses import dataclass, field

import pandas as pd

REPAIRS = (
    *("day_month", "swap", "restart", "dip", "spike", "fall", "backlog"),
    *("late_start", "stall", "stop", "excess", "balance", "leading_zeros"),
)


@dataclass(frozen=True)
class Repair:
    """One change to the counts as read."""

    date: str
    series: str
    kind: str
    message: str
    # The last date that it affects, where that is after `date`.
    through: str = ""


@dataclass
class RepairLog:
    """Which repairs may be made to a daily table, and those that were."""

    dates: pd.DatetimeIndex
    skipped: tuple[str, ...] = ()
    repairs: list[Repair] = field(default_factory=list)

    def allows(self, kind: str) -> bool:
        return kind not in self.skipped

    def date(self, day: int) -> str:
        return f"{self.dates[day]:%Y-%m-%d}"

    def add(self, day: int, series: str, kind: str, message: str, through: int | None = None) -> None:
        last = self.date(through) if through is not None and through > day else ""
        self.repairs.append(Repair(self.date(day), series, kind, message, last))
