"""Put finished runs side by side."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.errors import InputError
from pinn_sir.pinn.results.trend_table import last_days
from pinn_sir.plotting import Plottable
from pinn_sir.reporting.finished_runs import Found, Run, find_runs

Folder = str | os.PathLike[str]
# Keys that do not make two runs different experiments.
_INCIDENTAL = ("seed", "device", "vector_format")
_CURVE_COLUMNS = ["run", "group", "date", "rt"]
_SPREAD_COLUMNS = ["group", "quantity", "seeds", "mean", "sd", "min", "max"]


@dataclass(frozen=True, eq=False)
class Comparison(Plottable):
    """What `compare` returns. A `group` is the runs that differ at most in their seed.

    Attributes:
        table: A row for each run: its settings that vary, its outcome and its numbers.
        curves: A row for each run and day: `run`, `group`, `date`, `rt` and any `rt_q05` and `rt_q95`.
        spread: The mean and range of each number, for each group with several seeds.
        places: For fits of regions or of groups such as ages, a row for each run and `place`: its last day,
            and the `change` of R_t since the run before.
        place_curves: The same as `curves`, for each `place`.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    spread: pd.DataFrame
    warnings: tuple[str, ...]
    places: pd.DataFrame
    place_curves: pd.DataFrame

    def seed_gaps(self) -> pd.DataFrame:
        """How far the seeds of each group disagree.

        Returns:
            By `group` and `date`, the `gap` between the highest and lowest R_t, as a share of their mean.
        """
        distinct = self.table.drop_duplicates(["group", "seed"])["run"]
        curves = self.curves[self.curves["run"].isin(distinct)]
        days = curves.groupby(["group", "date"], sort=False)["rt"].agg(["count", "min", "max", "mean"])
        days = days[days["count"] > 1]
        return ((days["max"] - days["min"]) / days["mean"]).dropna().rename("gap").reset_index()


def compare(*folders: Folder | Iterable[Folder]) -> Comparison:
    """Put finished runs side by side.

    Args:
        folders: Each is a run's own folder, a sweep's, or any with runs below it.

    Returns:
        A `Comparison`, with its `table`, `curves`, `spread`, `warnings` and `plot()`.

    Example:
        >>> table = pinn_sir.compare("outputs/first", "outputs/second").table  # doctest: +SKIP
    """
    paths = [
        Path(path).expanduser()
        for given in folders
        for path in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    if not paths:
        raise InputError("Name the runs to compare, as in: pinn-sir compare outputs/first outputs/second")
    found = find_runs(paths)
    runs = list(found.runs.values())
    groups = _group_names(runs)
    names = _run_names(runs, groups)
    curves = [run.reproduction_curve() for run in runs]
    numbers = pd.DataFrame(
        [_rt_numbers(curve) | run.numbers() for run, curve in zip(runs, curves, strict=True)]
    )
    about = pd.DataFrame(list(map(_about, runs, names, groups)))
    about = about.join(pd.DataFrame([run.settings for run in runs]).filter(_varying_keys(runs)))
    numbers = numbers.drop(columns=about.columns, errors="ignore")
    failed = [
        {"run": job["job"], "folder": str(folder), "outcome": job["outcome"], "error": job["message"]}
        for folder, job in found.failures.items()
    ]
    labelled = [
        curve.assign(run=name, group=group)
        for curve, name, group in zip(curves, names, groups, strict=True)
        if curve is not None
    ]
    return Comparison(
        pd.DataFrame([*about.join(numbers).to_dict("records"), *failed]),
        pd.concat(labelled, ignore_index=True) if labelled else pd.DataFrame(columns=_CURVE_COLUMNS),
        _spread(about, numbers),
        tuple(_warnings(found, names)),
        *_places(dict(zip(names, runs, strict=True))),
    )


def _places(runs: dict[str, Run]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The runs go by their last day, and each is set beside the last one before it that has its places."""
    ends = {
        name: last_days(run.summary["results"])["date"].max() for name, run in runs.items() if run.has_places
    }
    done: dict[str, pd.DataFrame] = {}
    for name in sorted(ends, key=ends.__getitem__):
        results = runs[name].summary["results"]
        places = results.get("regions") or results["groups"]
        alike = next((run for run in reversed(done) if done[run]["place"].isin(places).any()), "")
        done[name] = last_days(results, done.get(alike)).assign(earlier_run=alike)
    if not done:
        return pd.DataFrame(), pd.DataFrame()
    curves = pd.concat([runs[name].place_curves().assign(run=name) for name in done], ignore_index=True)
    return pd.concat(done, names=["run"]).reset_index("run").reset_index(drop=True), curves


def _about(run: Run, name: str, group: str) -> dict[str, Any]:
    summary = run.summary
    return {
        "run": name,
        "group": group,
        "folder": str(run.folder),
        "command": summary["command"],
        "data": _data_name(run),
        "seed": summary["seed"],
        "outcome": "failed verification" if summary["passed"] is False else "finished",
        "passed": summary["passed"],
        "warnings": len(summary["warnings"]),
        "repairs": len(summary["repairs"]),
    }


def _rt_numbers(curve: pd.DataFrame | None) -> dict[str, Any]:
    if curve is None or curve["rt"].isna().all():
        return {}
    known = curve.dropna(subset="rt").reset_index(drop=True)
    last, peak = known.iloc[-1], known.loc[known["rt"].idxmax()]
    band = {f"rt_last_{end}": last[f"rt_{end}"] for end in ("q05", "q95") if f"rt_{end}" in last}
    return {
        "first_date": known["date"].iloc[0],
        "last_date": last["date"],
        "rt_last": last["rt"],
        **band,
        "rt_median": known["rt"].median(),
        "rt_peak": peak["rt"],
        "rt_peak_date": peak["date"],
    }


def _data_name(run: Run) -> str:
    return (run.summary["data"] or {}).get("name", "")


def _varying_keys(runs: list[Run]) -> list[str]:
    """The config keys that have more than one value among the runs that have them."""
    values: dict[str, set[str]] = {}
    for run in runs:
        for key, value in run.settings.items():
            values.setdefault(key, set()).add(repr(value))
    # A rate that only some runs fix is absent from the others.
    return [
        key
        for key, seen in values.items()
        if key not in (*_INCIDENTAL, "command") and (len(seen) > 1 or key.startswith("model.rates."))
    ]


def _group_names(runs: list[Run]) -> list[str]:
    """The data's name, then as few settings as tell the groups apart."""
    # The same settings on a file that has since changed are another experiment.
    settings = [run.settings | {"input": (run.summary["input_hash"] or "")[:8]} for run in runs]
    keys = [key for key in dict.fromkeys(key for each in settings for key in each) if key not in _INCIDENTAL]
    names = [_data_name(run) for run in runs]
    for key in sorted(keys, key=lambda key: (key != "command", key == "input", not key.endswith(".name"))):
        values = [each.get(key) for each in settings]
        kinds = Counter(name for name, _ in set(zip(names, map(repr, values), strict=True)))
        names = [
            f"{name} {key.removesuffix('.name')}={'null' if value is None else value}".lstrip()
            if kinds[name] > 1
            else name
            for name, value in zip(names, values, strict=True)
        ]
    return [name or run.summary["command"] for name, run in zip(names, runs, strict=True)]


def _run_names(runs: list[Run], groups: list[str]) -> list[str]:
    seeds = [run.summary["seed"] for run in runs]
    names = [f"{group} seed={seed}" for group, seed in zip(groups, seeds, strict=True)]
    names = names if len(set(seeds)) > 1 else groups
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} ({run.folder})" for name, run in zip(names, runs, strict=True)
    ]


def _spread(about: pd.DataFrame, numbers: pd.DataFrame) -> pd.DataFrame:
    # A seed that was run twice counts once.
    distinct = about.drop_duplicates(["group", "seed"])
    measured = numbers.select_dtypes("number").loc[distinct.index]
    rows = [
        (group, quantity, values.count(), values.mean(), values.std(), values.min(), values.max())
        for group, members in measured.groupby(distinct["group"], sort=False)
        for quantity, values in members.items()
        if values.count() > 1
    ]
    return pd.DataFrame(rows, columns=_SPREAD_COLUMNS)


def _warnings(found: Found, names: list[str]) -> Iterable[str]:
    runs = found.runs.values()
    if failed := [name for name, run in zip(names, runs, strict=True) if run.summary["passed"] is False]:
        yield f"Do not rely on the runs that failed verification: {'; '.join(failed)}."
    if warned := sum(bool(run.summary["warnings"]) for run in runs):
        yield f"{warned} of the runs gave warnings. Read a run's own report.html before quoting it."
    for job in found.failures.values():
        yield f"{job['job']} has no results: {job['message'] or 'its summary.json is gone'}"
    for folder in found.unfinished:
        yield f"{folder} is left out, since its run has not finished. resume= goes on with it."
    if len(versions := {run.summary["versions"]["pinn-sir"] for run in runs}) > 1:
        yield f"The runs were made with different versions of pinn-sir: {', '.join(sorted(versions))}."
