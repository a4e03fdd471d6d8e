"""Match what a hub asks for in one round with what the data can answer."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.calendar import Calendar
from pinn_sir.forecasting.hub.rate_change import CATEGORIES, RateChange
from pinn_sir.forecasting.hub.tasks import Task, read_tasks
from pinn_sir.forecasting.regression.growth import WEEKS_AHEAD
from pinn_sir.forecasting.rounds import some
from pinn_sir.forecasting.targets import (
    COUNTED,
    READINGS,
    WEEK,
    all_report_dates,
    count_targets,
    round_date,
    usual_gap,
)
from pinn_sir.options import build, listed, require_choice, require_whole

OUTPUT_TYPES = ("quantile", "sample", "pmf", "median", "mean")


class Request(NamedTuple):
    """A hub's task, and how it is answered."""

    task: Task
    series: str
    # Our name of the target, and the factor from its unit to the hub's.
    target: str
    factor: float
    ends: dict[int, pd.Timestamp]
    outputs: list[str]


@dataclass
class Hub:
    """The `forecast.*` keys that concern a hub, with its `tasks` and the `warnings` about them."""

    path: str | os.PathLike[str]
    target: str | Sequence[str] | None = None
    round: str | None = None
    output_types: Sequence[str] | None = None
    end_offset: int | None = None
    rate_change: Any = None
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tasks = read_tasks(self.path)
        self.path = self.tasks[0].path
        known = list(dict.fromkeys(task.name for task in self.tasks))
        # A hub's only target need not be named.
        self.named = [] if self.target == "all" else listed(self.target) or (known if len(known) == 1 else [])
        unknown = [name for name in self.named if name not in known]
        if unknown or not (self.named or self.target == "all"):
            problem = f'has no target "{unknown[0]}"' if unknown else "needs a forecast.target, or all"
            raise InputError(f"{self.path} {problem}. Its targets are: {_quoted(known)}.")
        for kind in listed(self.output_types):
            require_choice("entry of forecast.output_types", kind, OUTPUT_TYPES)
        if self.end_offset is not None:
            self.end_offset = require_whole("forecast.end_offset", self.end_offset, -365, 365)
        self.rate_change = build(RateChange, dict(self.rate_change or {}))
        if self.round is not None:
            self.round = str(self.round).removesuffix(" 00:00:00")
            require_choice("forecast.round", self.round, list(dict.fromkeys(x.round_id for x in self.tasks)))

    def known_by_deadline(self, cases: Cases | Regions) -> Cases | Regions:
        """A round that the data have passed is answered from what was known when it closed."""
        task = next((task for task in self.tasks if task.round_id == self.round), None)
        if task is None or self._calendar(cases).lies_ahead(task):
            return cases
        day = min(task.due or task.date, task.date)
        self.warnings.append(f"The round is past, so only what was known on {day:%Y-%m-%d} is used.")
        return cases.known_on(day)

    def requests(self, cases: Cases | Regions, horizon: int) -> list[Request]:
        """What is wanted and can be served, and what the hub requires beside it."""
        calendar = self._calendar(cases)
        wanted = [task for task in self.tasks if task.name in self.named or not self.named]
        self.round = self.round or calendar.next_round(wanted)
        tasks = [x for x in self.tasks if x.round_id == self.round and (x in wanted or x.is_required)]
        held = [name for name in (*COUNTED, "share") if any(x.holds(name) for x in cases.members.values())]
        reasons = {task: self._refusal(task, cases, _series(task, held)) for task in tasks}
        reasons |= _rivals([task for task in tasks if not reasons[task]], held)
        served = [task for task in tasks if not reasons[task]]
        for task in (task for task in tasks if reasons[task]):
            # A target may stand in several tasks, such as one for its quantiles and one for its samples.
            if task.is_required or (task.name in self.named and task.name not in [x.name for x in served]):
                needed = "" if task.name in self.named else ", which it requires,"
                raise InputError(f'{task.path}: the target "{task.name}"{needed} {reasons[task]}.')
            self.warnings.append(f'The submission leaves out "{task.name}", which {reasons[task]}.')
        if lacking := [name for name in self.named if name not in [task.name for task in tasks]]:
            raise InputError(f"{self.path}: the round {self.round} has no target {_quoted(lacking)}.")
        if not served:
            raise InputError(f"{self.path}: no target can be served. {' '.join(self.warnings)}")
        furthest = max(horizon, WEEK * (WEEKS_AHEAD - 1))
        found = [self._request(x, cases, str(_series(x, held)), calendar.ends(x, furthest)) for x in served]
        self.warnings += [*calendar.warnings, *_timing(served[0], cases)]
        return [request for request in found if request.outputs]

    def _calendar(self, cases: Cases | Regions) -> Calendar:
        weekly = usual_gap(all_report_dates(cases)) >= WEEK
        return Calendar(self.path, round_date(cases), weekly, self.end_offset)

    def _outputs(self, task: Task) -> list[str]:
        """One target by name gets its quantiles or categories. A list, or all, gets every type."""
        whole = self.target == "all" or not isinstance(self.target, str | None)
        usual = OUTPUT_TYPES if whole or not {"quantile", "pmf"} & set(task.outputs) else ("quantile", "pmf")
        asked = listed(self.output_types) or usual
        return [x for x in _possible(task) if x in asked or task.outputs[x].required]

    def _refusal(self, task: Task, cases: Cases | Regions, series: str | None) -> str | None:
        if not task.unit or not task.allowed("horizon"):
            return "has no horizon in days or weeks, and peaks are not forecast"
        if task.is_cumulative:
            return "is cumulative"
        if split := [key for key, values in task.splits.items() if len(values) > 1]:
            return f"is split by {split[0]}"
        possible = _possible(task)
        if needed := [x for x, output in task.outputs.items() if output.required and x not in possible]:
            return f"requires the output type {needed[0]}"
        if not possible:
            return f"takes only {' and '.join(task.outputs)}"
        if task.series == "share":
            if series is None:
                return f"is in units of {task.units}, and the data have no share (data.columns.share)"
            if task.unit != WEEK:
                return "is a share by day, and shares are forecast by week"
            return None if _factor(task, cases) else f"is in units of {task.units}, unlike the data's share"
        if series is None:
            return "counts cases, admissions or deaths, and the data have none"
        return self.rate_change.refusal(task, cases) if "pmf" in possible else None

    def _request(self, task: Task, cases: Cases | Regions, series: str, ends: dict[int, Any]) -> Request:
        hub_locations(task, cases.members)
        if self.named and task.name not in self.named:
            self.warnings.append(f'The hub requires "{task.name}" too, so the submission has it.')
        if task.series not in (None, series):
            self.warnings.append(f'"{task.name}" is forecast from the data\'s {COUNTED[series]}.')
        if series == "share":
            return Request(task, series, READINGS[series], _factor(task, cases), ends, self._outputs(task))
        new, weekly, _ = count_targets(series)
        return Request(task, series, weekly if task.unit == WEEK else new, 1, ends, self._outputs(task))


def hub_locations(task: Task, names: Any) -> dict[str, str | None]:
    """The hub's code for each name that it knows. One series answers a hub of one location."""
    allowed = task.allowed("location")
    if len(names) == 1 and len(allowed) <= 1:
        return dict.fromkeys(names, allowed[0] if allowed else None)
    known: dict[str, str | None] = {name: name for name in names if name in allowed}
    if not known:
        raise InputError(
            f"{task.path} knows none of the regions {some(names)}: its locations are {some(allowed)}. "
            "Set data.region=together, and name the column of its codes with data.columns.region=HEADER."
        )
    return known


def _possible(task: Task) -> list[str]:
    """The task's output types that can be made. The only categories are those of a rate change."""
    kinds = [kind for kind in OUTPUT_TYPES if kind in task.outputs]
    if "pmf" in kinds and set(task.outputs["pmf"].ids) == set(CATEGORIES):
        return ["pmf"]
    return [kind for kind in kinds if kind != "pmf"]


def _series(task: Task, held: Sequence[str]) -> str | None:
    """The series that the target speaks of. For a count that the data lack, the first that they have."""
    if task.series in held or task.series == "share":
        return task.series if task.series in held else None
    return next((name for name in held if name in COUNTED), None)


def _rivals(tasks: Sequence[Task], held: Sequence[str]) -> Mapping[Task, str]:
    """One series cannot be two targets. It goes to the one whose name speaks of it, if only one does."""
    reasons = {}
    for series in held:
        rivals = [x for x in tasks if _series(x, held) == series and "pmf" not in _possible(x)]
        best = {x.name for x in rivals if x.series == series} or {x.name for x in rivals}
        for task in (x for x in rivals if {x.name} != best):
            others = _quoted(sorted(best - {task.name}))
            reasons[task] = f"has no series of its own in the data, as the {series} could be {others}"
    return reasons


def _factor(task: Task, cases: Cases | Regions) -> float:
    """From the data's share to the hub's units, or 0 if they differ in kind. A share above 1 is a rate."""
    highest = max(x.readings["share"]["value"].max() for x in cases.members.values() if "share" in x.readings)
    if "percent" in task.units or "%" in task.units:
        return 100 if highest <= 1 else 1
    return float(("prop" in task.units) == (highest <= 1))


def _timing(task: Task, cases: Cases | Regions) -> list[str]:
    warnings = []
    if (task.date - round_date(cases)).days > 2 * WEEK:
        warnings.append(f"The hub's round, {task.round_id}, is over two weeks after the last report.")
    published = max(member.as_of or pd.Timestamp.min for member in cases.members.values())
    if task.due is not None and published > task.due:
        warnings.append(
            f"The round {task.round_id} was due on {task.due:%Y-%m-%d}, before these data came out on "
            f"{published:%Y-%m-%d}. For a later one, set forecast.round."
        )
    return warnings


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(json.dumps, names))
