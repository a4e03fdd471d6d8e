"""Turn a round's forecasts into the table that a hub accepts, and check it against the hub's tasks."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.rate_change import CATEGORIES
from pinn_sir.forecasting.hub.requests import Hub, Request, hub_locations
from pinn_sir.forecasting.hub.tasks import END_KEYS, Output, Task
from pinn_sir.forecasting.quantiles import MEDIAN, at_scores
from pinn_sir.forecasting.rounds import Round, some
from pinn_sir.forecasting.targets import COUNTED, WEEK

_FIRST_COLUMNS = ("location", "horizon", "target", *END_KEYS)
_LAST_COLUMNS = ["output_type", "output_type_id", "value"]
# Equally likely quantile levels, for means and for the chances of categories.
_EVEN_LEVELS = (np.arange(1000) + 0.5) / 1000


def submission_table(hub: Hub, requests: Sequence[Request], made: Round, seed: int) -> pd.DataFrame:
    """The rows of submission.csv. What it lacks is added to the hub's warnings."""
    tables: list[pd.DataFrame] = []
    samples = 0
    for request in requests:
        forecasts = {key[0]: values for key, values in made.forecasts.items() if key[2] == request.target}
        if not forecasts:
            raise InputError(f'"{request.task.name}" cannot be forecast: its series has no recent reports.')
        locations = hub_locations(request.task, forecasts)
        hub.warnings += _lacking(request.task, forecasts, locations)
        for kind in request.outputs:
            output = request.task.outputs[kind]
            ids, values = _values(hub, request, kind, {x: forecasts[x] for x in locations}, made, seed)
            whole = output.whole or (request.series in COUNTED and kind in ("quantile", "sample", "median"))
            values = values.clip(output.minimum, output.maximum)
            table = _rows(request, list(locations.values()), kind, ids)
            table["value"] = values.ravel().round().astype("int64") if whole else values.ravel().round(10)
            if kind == "sample" and not output.ids:
                table["output_type_id"], samples = _sample_ids(table, output, samples)
            check_submission(request.task, table)
            tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    return table[[*table.columns.drop(_LAST_COLUMNS), *_LAST_COLUMNS]]


def _values(
    hub: Hub, request: Request, kind: str, forecasts: Mapping[str, np.ndarray], made: Round, seed: int
) -> tuple[Sequence[object], np.ndarray]:
    """The output type's ids, and its values as (location, horizon, id)."""
    output, days = request.task.outputs[kind], np.array([(x - made.date).days for x in request.ends.values()])
    if kind == "sample":
        draws = made.draws(request.target, days, output.samples, np.random.default_rng(seed))
        return output.ids or range(output.samples), request.factor * np.array([draws[x] for x in forecasts])
    scores = ndtri({"quantile": output.ids, "median": [0.5]}.get(kind, _EVEN_LEVELS))
    values = request.factor * np.array([at_scores(each[days - 1], scores) for each in forecasts.values()])
    if kind == "quantile":
        return output.ids, values
    if kind != "pmf":
        return [None], values.mean(axis=-1, keepdims=True)
    base, chances = request.task.date - pd.Timedelta(days=WEEK), []
    for name, counts in zip(forecasts, values.round(), strict=True):
        before = made.expected[name][request.target].get(base, np.nan)
        if np.isnan(before):
            # The week before the round is not reported yet, so its forecast stands for it.
            before = forecasts[name][max((base - made.date).days - 1, 0), MEDIAN]
        changes = zip(counts - round(before), request.ends, strict=True)
        chances.append([hub.rate_change.chances(*each, made.populations[name]) for each in changes])
    return CATEGORIES, np.array(chances)


def _rows(
    request: Request, locations: Sequence[str | None], kind: str, ids: Sequence[object]
) -> pd.DataFrame:
    task, names = request.task, ["location", "horizon", "output_type_id"]
    table = pd.MultiIndex.from_product([locations, request.ends, ids], names=names).to_frame(index=False)
    given = {key: next(iter(values), None) for key, values in task.splits.items()}
    given |= {task.round_key: task.date, **task.keys}
    given |= dict.fromkeys(END_KEYS, table["horizon"].map(request.ends))
    keys = [key for key in dict.fromkeys((task.round_key, *_FIRST_COLUMNS, *task.ids)) if key in task.ids]
    return table.assign(**given, output_type=kind)[[*keys, *_LAST_COLUMNS[:2]]]


def _sample_ids(table: pd.DataFrame, output: Output, used: int) -> tuple[pd.Series, int]:
    """Rows with one id are one joint draw. Returns the ids, which follow those `used`, and the last."""
    apart = [key for key in output.apart if key in table]
    groups = table.groupby(apart, dropna=False, sort=False).ngroup() if apart else 0
    numbers = used + 1 + groups * output.samples + table["output_type_id"]
    # With a letter, no reader takes the text for a number.
    return "s" + numbers.astype(str) if output.text_ids else numbers.astype(object), int(numbers.max())


def _lacking(task: Task, names: Mapping[str, object], known: Mapping[str, str | None]) -> list[str]:
    warnings = []
    if unknown := [name for name in names if name not in known]:
        warnings.append(f"The submission leaves out {some(unknown)}: the hub has no such location.")
    if absent := [name for name in task.allowed("location") if name not in known.values()]:
        may_be_sum = len(absent) <= 2 and task.series != "share" and not all(map(str.isdigit, absent))
        cure = " If that is the regions' sum, name it with forecast.total." if may_be_sum else ""
        warnings.append(f'"{task.name}" has no forecast for the hub\'s {some(absent)}.{cure}')
    return warnings


def check_submission(task: Task, table: pd.DataFrame) -> None:
    """Refuse rows of one output type that the hub would refuse."""
    kind, values, problems = table["output_type"].iloc[0], table["value"], []
    output = task.outputs[kind]
    for key in task.ids:
        column = table[key].dropna().drop_duplicates()
        found = set(column.dt.strftime("%Y-%m-%d") if column.dtype.kind == "M" else column)
        if unknown := found - set(task.allowed(key)):
            problems.append(f"it allows no {key} {some(sorted(unknown))}")
        # The rows are of one round and one target.
        if key in ("location", "horizon") and (missing := set(task.required(key)) - found):
            problems.append(f"it requires the {key} {some(sorted(missing))}")
    forecasts = table.groupby(list(task.ids), dropna=False)["value"]
    if not values.between(output.minimum, output.maximum).all():
        problems.append("a value is missing or out of its range")
    if kind == "quantile" and (forecasts.diff() < 0).any():
        problems.append("quantiles must not fall as their level rises")
    if kind == "pmf" and not np.allclose(forecasts.sum(), 1):
        problems.append("the chances of the categories must add up to 1")
    if problems:
        raise InputError(f'"{task.name}" would not meet {task.path}: {"; ".join(problems)}.')
