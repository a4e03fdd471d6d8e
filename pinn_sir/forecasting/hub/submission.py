"""Turn a round's forecasts into the table that a hub accepts, and check it against the hub's tasks."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.tasks import END_KEYS, Task
from pinn_sir.forecasting.quantiles import at_levels
from pinn_sir.forecasting.rounds import Round, some
from pinn_sir.forecasting.targets import COUNTED, WEEK, all_report_dates, count_targets

_FIRST_COLUMNS = ("location", "horizon", "target", *END_KEYS)


def asked_series(task: Task, cases: Cases | Regions) -> str:
    """The series that the target's name speaks of, or else the first that the data count."""
    held = [name for name in COUNTED if any(region.has(name) for region in cases.members.values())]
    if not held:
        raise InputError(f"{cases.name} has no cases, admissions or deaths to count for {task.path}.")
    _hub_locations(task, cases.members)
    return task.series_among(held) or held[0]


def hub_warnings(task: Task, result: Round, cases: Cases | Regions) -> list[str]:
    warnings, names = [], dict.fromkeys(key[0] for key in result.forecasts)
    known = _hub_locations(task, names)
    if unknown := [name for name in names if name not in known]:
        warnings.append(f"The submission leaves out {some(unknown)}: the hub has no such location.")
    if absent := [name for name in task.allowed("location") if name not in known.values()]:
        cure = " If that is the regions' sum, name it with forecast.total." * (len(absent) == 1)
        warnings.append(f"The submission has no forecast for the hub's {some(absent)}.{cure}")
    if (task.reference_date - result.date).days > 2 * WEEK:
        warnings.append(
            f"The hub's next round, {task.reference_date:%Y-%m-%d}, is over two weeks after the last report."
        )
    end = min(task.end_dates(result.date).values())
    if (end - result.date).days % WEEK and np.diff(all_report_dates(cases)[-4:]).min() >= np.timedelta64(
        WEEK, "D"
    ):
        warnings.append(
            f"The data's weeks end on {result.date:%A}s, and the hub's on {end:%A}s. "
            "If the file dates a week by its first day, set data.dated_by=start."
        )
    return warnings


def _hub_locations(task: Task, names: Collection[str]) -> dict[str, str | None]:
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


def submission_table(task: Task, result: Round, series: str) -> pd.DataFrame:
    """The rows of submission.csv."""
    target = count_targets(series)[task.unit == WEEK]
    forecasts = {key[0]: values for key, values in result.forecasts.items() if key[2] == target}
    ends = task.end_dates(result.date)
    days = np.array([(end - result.date).days for end in ends.values()])
    if not len(days) or days.min() < 1:
        raise InputError(
            f"{task.path}: the round of {task.reference_date:%Y-%m-%d} requires a period that ends by "
            f"the last report, {result.date:%Y-%m-%d}. Set data.end to a day before that period ends."
        )
    locations = _hub_locations(task, forecasts)
    values = np.array([at_levels(forecasts[name][days - 1], np.array(task.levels)) for name in locations])
    values = values.round(2).clip(task.value.get("minimum"), task.value.get("maximum", np.inf))
    index = pd.MultiIndex.from_product(
        [locations.values(), ends, task.levels], names=["location", "horizon", "output_type_id"]
    )
    table = index.to_frame(index=False).assign(output_type="quantile", value=values.ravel())
    if task.value.get("type") == "integer":
        table["value"] = table["value"].round().astype("int64")
    given = {task.round_key: task.reference_date, **(task.metadata.get("target_keys") or {})}
    given |= dict.fromkeys(END_KEYS, table["horizon"].map(ends))
    for key in task.ids.keys() - {"location", "horizon"}:
        table[key] = given.get(key, next(iter(task.required(key) or task.allowed(key)), None))
    keys = [key for key in dict.fromkeys((task.round_key, *_FIRST_COLUMNS, *task.ids)) if key in task.ids]
    table = table[[*keys, "output_type", "output_type_id", "value"]]
    check_submission(task, table)
    return table


def check_submission(task: Task, table: pd.DataFrame) -> None:
    """Refuse a table that the hub would refuse."""
    if problems := _problems(task, table):
        raise InputError(f"The submission would not meet {task.path}: {'; '.join(problems)}.")


def _problems(task: Task, table: pd.DataFrame) -> list[str]:
    problems = []
    for key in task.ids:
        column = table[key].dropna().drop_duplicates()
        found = set(column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column)
        if unknown := found - set(task.allowed(key)):
            problems.append(f"it allows no {key} {some(sorted(unknown))}")
        # A submission is for one round and one target, whatever others the hub requires.
        if key in ("location", "horizon") and (missing := set(task.required(key)) - found):
            problems.append(f"it requires the {key} {some(sorted(missing))}")
    forecasts = table.groupby(list(task.ids), dropna=False)
    if any(levels.tolist() != task.levels for _, levels in forecasts["output_type_id"]):
        problems.append("each forecast must have each quantile level once")
    values = table["value"]
    if not (values.between(task.value.get("minimum", -np.inf), task.value.get("maximum", np.inf))).all():
        problems.append("a value is missing or out of its range")
    if (forecasts["value"].diff() < 0).any():
        problems.append("quantiles must not fall as their level rises")
    if task.value.get("type") == "integer" and values.dtype.kind != "i":
        problems.append("values must be whole numbers")
    return problems
