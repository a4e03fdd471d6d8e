"""Read what a hubverse hub asks for in one round, from its tasks.json."""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.errors import InputError

_ROUND_KEYS = ("reference_date", "origin_date", "forecast_date")
END_KEYS = ("target_end_date", "target_date")
_UNIT_DAYS = {"day": 1, "week": 7}
_SERIES_WORDS = {"admissions": ("hosp", "admi"), "deaths": ("death",), "confirmed": ("case",)}


@dataclass(frozen=True)
class Task:
    """One target in one round. `ids` and `outputs` are the `task_ids` and `output_type` of tasks.json."""

    path: str
    round_key: str
    reference_date: pd.Timestamp
    ids: Mapping[str, Mapping[str, Any]]
    outputs: Mapping[str, Any]
    metadata: Mapping[str, Any]

    @property
    def unit(self) -> int:
        """The days in one step of the horizon."""
        return _UNIT_DAYS[self.metadata["time_unit"]]

    @property
    def levels(self) -> list[float]:
        return sorted(_choices(self.outputs["quantile"]["output_type_id"]))

    @property
    def value(self) -> Mapping[str, Any]:
        return self.outputs["quantile"]["value"]

    def allowed(self, key: str) -> list[Any]:
        return _choices(self.ids.get(key, {}))

    def required(self, key: str) -> list[Any]:
        return list(self.ids.get(key, {}).get("required") or ())

    def end_dates(self, last_report: pd.Timestamp) -> dict[int, pd.Timestamp]:
        """The last day of each horizon that is required, or that lies ahead and has a listed date."""
        listed = pd.to_datetime([day for key in END_KEYS for day in self.allowed(key)])
        ends = {}
        for horizon in sorted(self.allowed("horizon")):
            end = self.reference_date + pd.Timedelta(days=self.unit * horizon)
            # A round may be dated by another weekday than the weeks that it asks for.
            within = listed[(listed <= end) & (listed > end - pd.Timedelta(days=self.unit))]
            end = within.max() if len(within) else end
            if horizon in self.required("horizon") or (end > last_report and (len(within) or listed.empty)):
                ends[horizon] = end
        return ends

    def series_among(self, held: Collection[str]) -> str | None:
        """Which of the data's series the target's name speaks of, if any."""
        name = f"{self.metadata['target_id']} {self.metadata.get('target_name', '')}".lower()
        named = (series for series, words in _SERIES_WORDS.items() if any(word in name for word in words))
        return next((series for series in named if series in held), None)

    def total_of(self, regions: Collection[str]) -> str | None:
        """The one location that is no region, where its code is unlike theirs: US for 01, or DE for DE-BW."""
        others = [location for location in self.allowed("location") if location not in regions]
        if len(others) != 1 or len(regions) < 2:
            return None
        (name,) = others
        numbered = not name.isdigit() and all(region.isdigit() for region in regions)
        return name if numbered or all(region.startswith(name) for region in regions) else None


def read_task(path: str | os.PathLike[str], target: str | None, last_report: pd.Timestamp) -> Task:
    """The task of `target` in the first round after `last_report`. `path` may also be the hub's folder."""
    file = Path(path) / "hub-config" / "tasks.json" if Path(path).is_dir() else Path(path)
    try:
        tasks = list(_tasks(str(file), json.loads(file.read_bytes())))
        return _choose(tasks, str(file), target, last_report)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"forecast.hub: {file} cannot be read: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"forecast.hub: {file} is not a hubverse tasks.json ({type(error).__name__}: {error}). "
            "Give the hub's hub-config/tasks.json."
        ) from error


def _choose(tasks: list[Task], path: str, target: str | None, last_report: pd.Timestamp) -> Task:
    known = list(dict.fromkeys(task.metadata["target_id"] for task in tasks))
    if target is None and len(known) == 1:
        target = known[0]
    if target not in known:
        problem = "needs a forecast.target" if target is None else f'has no target "{target}"'
        raise InputError(f"{path} {problem}. Its targets are: {', '.join(map(json.dumps, known))}.")
    rounds = [task for task in tasks if task.metadata["target_id"] == target]
    later = [task for task in rounds if task.reference_date > last_report]
    if not later:
        raise InputError(
            f'{path} has no round for "{target}" after the last report, {last_report:%Y-%m-%d}: its last is '
            f"{max(task.reference_date for task in rounds):%Y-%m-%d}. Update the file, or set data.as_of."
        )
    task = min(later, key=lambda task: task.reference_date)
    if reason := _unsupported(task):
        usable = dict.fromkeys(other.metadata["target_id"] for other in tasks if not _unsupported(other))
        raise InputError(
            f'{path}: "{target}" {reason}. pinn-sir submits quantiles of counts by day or by week ahead, '
            f"which suits {', '.join(map(json.dumps, usable)) or 'no target of this hub'}."
        )
    return task


def _tasks(path: str, content: Mapping[str, Any]) -> Iterator[Task]:
    for entry in content["rounds"]:
        for task in entry["model_tasks"]:
            ids = task["task_ids"]
            key = next((key for key in (entry["round_id"], *_ROUND_KEYS) if key in ids), None)
            days = pd.to_datetime(_choices(ids[key]) if key else [entry["round_id"]], format="ISO8601")
            for metadata in task["target_metadata"]:
                for day in days:
                    yield Task(path, key or "", day, ids, task["output_type"], metadata)


def _unsupported(task: Task) -> str | None:
    if "quantile" not in task.outputs:
        return f"takes only {' and '.join(task.outputs)}"
    if task.metadata.get("time_unit") not in _UNIT_DAYS or not task.allowed("horizon"):
        return "has no horizon in days or weeks"
    units = str(task.metadata.get("target_units", "")).lower()
    if any(word in units for word in ("proportion", "percent", "%", "rate", "per ")):
        return f"is in units of {units}"
    if "cum" in task.metadata["target_id"].lower().replace("_", " ").split():
        return "is cumulative"
    for kind, output in task.outputs.items():
        if kind != "quantile" and output.get("is_required"):
            return f"requires the output type {kind}"
    filled = {task.round_key, "location", "horizon", *END_KEYS, *(task.metadata.get("target_keys") or ())}
    for key in task.ids.keys() - filled:
        if len(task.required(key) or task.allowed(key)) > 1:
            return f"is split by {key}"
    return None


def _choices(entry: Mapping[str, Any]) -> list[Any]:
    return [*(entry.get("required") or ()), *(entry.get("optional") or ())]
