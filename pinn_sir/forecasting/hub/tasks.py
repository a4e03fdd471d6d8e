"""Read and check a hubverse hub's tasks.json, of any schema from 2 on."""

import json
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pinn_sir.errors import InputError
from pinn_sir.options import listed

END_KEYS = ("target_end_date", "target_date")
_ROUND_KEYS = ("reference_date", "origin_date", "forecast_date")
_UNIT_DAYS = {"day": 1, "week": 7}
_SHARE_UNITS = ("prop", "percent", "%", "rate", "per ")
_SERIES_WORDS = {"admissions": ("hosp", "admi"), "deaths": ("death",), "confirmed": ("case",)}
# More would fill the memory.
_MOST_SAMPLES = 2000


class Choices(NamedTuple):
    """The values of one task id. `allowed` includes the required ones."""

    required: list[Any]
    allowed: list[Any]


class Output(NamedTuple):
    """What a hub accepts of one output type."""

    required: bool
    # The quantile levels or the categories.
    ids: list[Any]
    whole: bool
    minimum: float
    maximum: float
    # Of samples: how many, whether their ids are text, and the task ids that one sample does not span.
    samples: int = 0
    text_ids: bool = False
    apart: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Task:
    """One target in one round."""

    path: str
    round_id: str
    # The task id that holds the round's date.
    round_key: str
    date: pd.Timestamp
    # The last day for submissions, where the hub gives one.
    due: pd.Timestamp | None
    ids: Mapping[str, Choices]
    outputs: Mapping[str, Output]
    name: str
    # The values of the task ids that name this target.
    keys: Mapping[str, Any]
    # The target's name and units as the hub describes them, in lower case.
    title: str
    units: str
    # The days in one step of the horizon, or 0 where the target does not go by days or weeks ahead.
    unit: int

    def allowed(self, key: str) -> list[Any]:
        return self.ids[key].allowed if key in self.ids else []

    def required(self, key: str) -> list[Any]:
        return self.ids[key].required if key in self.ids else []

    @property
    def is_required(self) -> bool:
        return bool(self.keys) and all(value in self.required(key) for key, value in self.keys.items())

    @property
    def splits(self) -> dict[str, list[Any]]:
        """The other task ids, such as an age group, each with the values that a submission must have."""
        filled = (self.round_key, "location", "horizon", *END_KEYS, *self.keys)
        return {key: self.required(key) or self.allowed(key) for key in self.ids if key not in filled}

    @property
    def is_cumulative(self) -> bool:
        return "cum" in self.name.lower().replace("_", " ").split() or "cumulative" in self.title

    @property
    def series(self) -> str | None:
        """The series that the target's units or its name speak of, if any."""
        if "pmf" not in self.outputs and any(word in self.units for word in _SHARE_UNITS):
            return "share"
        name = f"{self.name.lower()} {self.title}"
        return next((key for key, words in _SERIES_WORDS.items() if any(x in name for x in words)), None)

    def total_of(self, regions: Collection[str]) -> str | None:
        """The one location that is no region, where its code is unlike theirs: US for 01, or DE for DE-BW."""
        others = [location for location in self.allowed("location") if location not in regions]
        if len(others) != 1 or len(regions) < 2:
            return None
        (name,) = others
        numbered = not name.isdigit() and all(region.isdigit() for region in regions)
        return name if numbered or all(region.startswith(name) for region in regions) else None


def read_tasks(hub: str | os.PathLike[str]) -> list[Task]:
    """Every target in every round. `hub` is the file, or the hub's folder."""
    file = Path(hub) / "hub-config" / "tasks.json" if Path(hub).is_dir() else Path(hub)
    try:
        rounds = json.loads(file.read_bytes())["rounds"]
        tasks = [task for entry in rounds for task in _tasks(str(file), entry)]
        if not tasks:
            raise ValueError("it has no round with a target")
    except OSError as error:
        raise InputError(f"forecast.hub: {file} cannot be read: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"forecast.hub: {file} is not a hubverse tasks.json: {cause}. "
            "Give the hub's hub-config/tasks.json."
        ) from error
    return tasks


def _tasks(path: str, entry: Mapping[str, Any]) -> Iterator[Task]:
    deadline = entry.get("submissions_due") or {}
    for task in entry["model_tasks"]:
        ids = {key: _choices(key, given) for key, given in task["task_ids"].items()}
        outputs = {kind: _output(kind, given) for kind, given in task["output_type"].items()}
        key = next((key for key in (entry["round_id"], *_ROUND_KEYS) if key in ids), "")
        texts = ids[key].allowed if key else [entry["round_id"]]
        for text, date in zip(texts, _dates(key or "round_id", texts), strict=True):
            due = deadline.get("end")
            if due is not None and "relative_to" in deadline:
                due = date + pd.Timedelta(days=_number("submissions_due", due))
            for target in task["target_metadata"]:
                keys = target.get("target_keys") or {}
                yield Task(
                    path=path,
                    round_id=text if key == entry["round_id"] else str(entry["round_id"]),
                    round_key=key,
                    date=date,
                    due=None if due is None else pd.Timestamp(due),
                    ids=ids,
                    outputs=outputs,
                    name=str(target["target_id"]),
                    # Schemas before 4 may put the name in a list.
                    keys={name: next(iter(listed(value)), None) for name, value in keys.items()},
                    title=str(target.get("target_name") or "").lower(),
                    units=str(target.get("target_units") or "").lower(),
                    unit=_UNIT_DAYS.get(target.get("time_unit"), 0) if "horizon" in ids else 0,
                )


def _choices(key: str, given: Any) -> Choices:
    if not isinstance(given, Mapping):
        raise ValueError(f"{key} is {json.dumps(given)}, where lists of required and optional values belong")
    required = [_value(key, value) for value in listed(given.get("required"))]
    optional = [_value(key, value) for value in listed(given.get("optional"))]
    if key in END_KEYS:
        _dates(key, required + optional)
    return Choices(required, list(dict.fromkeys(required + optional)))


def _value(key: str, value: Any) -> Any:
    if key == "horizon":
        if not _number(key, value).is_integer():
            raise ValueError(f"horizon has {value}, which is no whole number")
        return int(float(value))
    if key == "quantile":
        if not 0 <= _number(key, value) <= 1:
            raise ValueError(f"quantile has the level {value}, outside 0 to 1")
        return float(value)
    if not isinstance(value, str | int | float):
        raise ValueError(f"{key} has {json.dumps(value)} among its values")
    return str(value) if key == "location" else value


def _output(kind: str, given: Any) -> Output:
    if not isinstance(given, Mapping) or not isinstance(given.get("value"), Mapping):
        raise ValueError(f"the output type {kind} does not describe its value")
    value, sampling = given["value"], given.get("output_type_id_params") or {}
    # Schema 2 calls them type_id at first. A mean or a median has none, or just "NA".
    ids = _choices(kind, given.get("output_type_id") or given.get("type_id") or {})
    if kind == "quantile" and not ids.allowed:
        raise ValueError("quantile has no levels")
    samples = int(_number(kind, sampling.get("min_samples_per_task"), len(ids.allowed)))
    most = int(_number(kind, sampling.get("max_samples_per_task"), samples))
    if kind == "sample" and not 0 < max(samples, most) >= samples <= _MOST_SAMPLES:
        raise ValueError(f"it must ask for 1 to {_MOST_SAMPLES} samples")
    return Output(
        # Before schema 4, a type is required if any of its ids is, or if its sampling says so.
        required=bool(given.get("is_required", sampling.get("is_required", ids.required))),
        ids=sorted(ids.allowed) if kind == "quantile" else ids.allowed,
        whole=value.get("type") == "integer",
        minimum=_number(f"the minimum of {kind}", value.get("minimum"), -math.inf),
        maximum=_number(f"the maximum of {kind}", value.get("maximum"), math.inf),
        samples=max(samples, min(most, 100)),
        text_ids=sampling.get("type") == "character",
        apart=tuple(listed(sampling.get("compound_taskid_set"))),
    )


def _number(key: str, value: Any, default: float | None = None) -> float:
    """A number may be written as text."""
    try:
        return float(default if value is None and default is not None else value)
    except (TypeError, ValueError):
        raise ValueError(f"{key} has {json.dumps(value)}, where a number belongs") from None


def _dates(key: str, texts: list[Any]) -> pd.DatetimeIndex:
    dates = pd.to_datetime(list(map(str, texts)), format="%Y-%m-%d", errors="coerce")
    if dates.hasnans:
        raise ValueError(f"{key} has {texts[dates.isna().argmax()]}, where a date such as 2024-01-13 belongs")
    return dates
