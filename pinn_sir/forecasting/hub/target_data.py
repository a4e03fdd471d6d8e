"""Read the observations that a hub publishes in its own folder."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pinn_sir.data.cases import Cases
from pinn_sir.data.parsing.files import find_files, open_file
from pinn_sir.data.reading import read_data
from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import PER_REPORT, DataSettings
from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.tasks import read_tasks


def time_series_of(hub: str | os.PathLike[str] | None) -> Path | None:
    """The file or folder of a hub's observations, if it has one."""
    found = sorted(Path(hub).glob("target-data/time-series*")) if hub is not None else []
    return found[-1] if found else None


def read_hub(
    hub: str | os.PathLike[str] | None, targets: Sequence[str] = (), settings: DataSettings | None = None
) -> Cases | Regions:
    """Every location's series in all versions. Of two targets of one kind, that among `targets` is read.

    What the `settings` give holds. The populations are otherwise those in auxiliary-data, if it has them.
    """
    path, settings = time_series_of(hub), settings or DataSettings()
    if hub is None or path is None or not find_files(path):
        raise InputError(
            "There are no data. Give the cases, or a hub's folder with target-data/time-series.*."
        )
    table = open_file(find_files(path)[0], settings)
    tasks = sorted(read_tasks(hub), key=lambda task: (task.name not in targets, -task.date.value))
    columns: dict[str, str] = {}
    where: dict[str, object] = {}
    for task in tasks:
        key, name = next(iter(task.keys.items()), ("target", task.name))
        long = key in table.headers
        published = name in table.labels(key)[1] if long else not columns
        if published and task.unit and not task.is_cumulative and set(task.outputs) != {"pmf"}:
            role = PER_REPORT.get(task.series or "confirmed", "share")
            columns.setdefault(role, name if long else "observation")
            where |= {key: x[0] for key, x in task.splits.items() if len(x) == 1 and key in table.headers}
    people = Path(hub) / "auxiliary-data" / "locations.csv"
    known = people.is_file() and "population" in open_file(people, DataSettings()).headers
    several = "location" in table.headers and len(table.labels("location")[1]) > 1
    named = settings.columns.named()
    columns = {role: header for role, header in columns.items() if header not in named.values()}
    columns = {role: header for role, header in columns.items() if not getattr(settings.columns, role)}
    settings = replace(
        settings,
        path=str(path),
        region=settings.region or ("together" if several else None),
        population=settings.population or (str(people) if known and several else None),
        where=where | settings.where,
        columns=replace(settings.columns, **columns),
    )
    return read_data(settings)
