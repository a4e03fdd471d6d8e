"""Which of a hub's rounds to answer, and on which day each horizon ends."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.tasks import END_KEYS, Task
from pinn_sir.forecasting.targets import WEEK

_WEEKS_FILE = "forecasting_weeks.csv"
_SUNDAY = 6


class Calendar:
    """For data whose last report is on `last`, and which are `weekly` or not.

    `offset` is forecast.end_offset, if given. `warnings` gathers what had to be assumed.
    """

    def __init__(
        self, path: str | os.PathLike[str], last: pd.Timestamp, weekly: bool, offset: int | None
    ) -> None:
        self._path, self._last, self._weekly, self._offset = Path(path), last, weekly, offset
        self.warnings: list[str] = []

    def end(self, task: Task, horizon: int) -> pd.Timestamp:
        return task.date + pd.Timedelta(days=self._offset_of(task) + task.unit * horizon)

    def lies_ahead(self, task: Task) -> bool:
        """Whether the round's date, and the end of its horizon 1, come after the last report."""
        return task.date > self._last and (not task.unit or self.end(task, 1) > self._last)

    def next_round(self, tasks: Sequence[Task]) -> str:
        for task in sorted(tasks, key=lambda task: task.date):
            if self.lies_ahead(task):
                return task.round_id
        raise InputError(
            f"{self._path} has no round for that target after the last report, {self._last:%Y-%m-%d}: its "
            f"last is {max(task.date for task in tasks):%Y-%m-%d}. Update the file, or set data.as_of."
        )

    def ends(self, task: Task, furthest: int) -> dict[int, pd.Timestamp]:
        """The last day of each horizon that is required, or that lies up to `furthest` days ahead."""
        listed, ends = _listed_ends(task), {}
        for horizon in sorted(task.allowed("horizon")):
            end = self.end(task, horizon)
            ahead = self._last < end <= max(self._last, task.date) + pd.Timedelta(days=furthest)
            if horizon in task.required("horizon") or (ahead and (listed.empty or end in listed)):
                ends[horizon] = end
        if not ends or min(ends.values()) <= self._last:
            raise InputError(
                f"{task.path}: the round of {task.round_id} requires a period that ends by the last report, "
                f"{self._last:%Y-%m-%d}. Set data.end to a day before that period ends."
            )
        horizon, end = next(iter(ends.items()))
        if task.unit == WEEK and self._weekly and (end - self._last).days % WEEK:
            self.warnings.append(
                f"The data's weeks end on {self._last:%A}s, and the hub's on {end:%A}s. If the file dates a "
                "week by its first day, set data.dated_by=start. If the hub's end otherwise, set "
                "forecast.end_offset."
            )
        stated = self._offset is not None or len(self._weeks) or len(listed)
        if task.unit == WEEK and not stated and (self._offset_of(task) or not self._weekly):
            self.warnings.append(
                f"The hub lists no end dates. Horizon {horizon} is taken to be the week that ends on "
                f"{end:%A %Y-%m-%d}. If the hub says otherwise, set forecast.end_offset."
            )
        return ends

    def _offset_of(self, task: Task) -> int:
        """The days from the round's date to the end of horizon 0."""
        if self._offset is not None:
            return self._offset
        if len(self._weeks):
            origin, horizon, end = self._weeks.loc[(self._weeks["origin_date"] - task.date).abs().idxmin()]
            return (end - origin).days - task.unit * horizon
        listed = _listed_ends(task)
        if task.unit != WEEK or (listed.day_of_week == task.date.day_of_week).any():
            return 0
        if listed.empty:
            # A round that is dated by a Sunday begins a week, unless the data's weeks end on Sundays.
            ends_on_sunday = self._weekly and self._last.day_of_week == _SUNDAY
            return -1 if task.date.day_of_week == _SUNDAY and not ends_on_sunday else 0
        back = (task.date - listed[0]).days % WEEK
        raise InputError(
            f"{task.path} dates its rounds by {task.date:%A}s and ends its weeks on {listed[0]:%A}s, and "
            "does not say which week a horizon is. Give the hub's folder with its "
            f"supporting-files/{_WEEKS_FILE}, or set forecast.end_offset to the days from a round's date to "
            f"the end of its horizon 0, such as {-back - WEEK}, {-back} or {WEEK - back}."
        )

    @cached_property
    def _weeks(self) -> pd.DataFrame:
        """The European hubs' table of each round's horizons, in their folder or beside tasks.json."""
        columns = ["origin_date", "horizon", "target_end_date"]
        beside = self._path.with_name(self._path.name.removesuffix("tasks.json") + _WEEKS_FILE)
        in_folder = self._path.parent.parent / "supporting-files" / _WEEKS_FILE
        for file in filter(Path.is_file, (beside, in_folder)):
            try:
                table = pd.read_csv(file, usecols=columns, dtype={"horizon": int})[columns].dropna()
                return table.assign(**{x: pd.to_datetime(table[x], format="ISO8601") for x in columns[::2]})
            except (OSError, ValueError) as error:
                raise InputError(f"{file} cannot be read: {error}. Set forecast.end_offset.") from error
        return pd.DataFrame(columns=columns)


def _listed_ends(task: Task) -> pd.DatetimeIndex:
    return pd.to_datetime([day for key in END_KEYS for day in task.allowed(key)])
