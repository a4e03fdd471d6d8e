"""Read case counts from a file, a DataFrame or a named source."""

import hashlib
from typing import Any

import pandas as pd

from pinn_sir.data.cases import SERIES, Cases
from pinn_sir.data.download import fetch
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.sources import DEFAULT, POPULATIONS, SOURCES, source_files
from pinn_sir.options import build


def _long(source: Any, settings: DataSettings) -> tuple[str, pd.DataFrame]:
    if source is None:
        source = settings.path or settings.name or DEFAULT
    roles = settings.columns.named()
    if isinstance(source, pd.DataFrame):
        name, frames = "cases", [source]
    elif (name := str(source)) in SOURCES:
        frames, roles = [pd.read_csv(path) for path in source_files(name)], dict(SOURCES[name].columns)
    else:
        frames = [pd.read_csv(name)]
    if name == "jhu":
        sums = [f.groupby("Country/Region").sum(numeric_only=True).iloc[:, 2:].stack() for f in frames]
        long = pd.concat(sums, axis=1, keys=SERIES[:3]).rename_axis(["region", "date"]).reset_index()
        return name, long.assign(date=pd.to_datetime(long.date, format="%m/%d/%y"))
    long = pd.concat(f.rename(columns={"Date": "date"} | {v: k for k, v in roles.items()}) for f in frames)
    return name, long.assign(date=pd.to_datetime(long.date).dt.normalize())


def list_regions(source: Any = None, **options: Any) -> list[str]:
    """The names that `region` can take, for a sweep over all of them."""
    return list(_long(source, build(DataSettings, options))[1].region.unique())


def read_cases(source: Any = None, **options: Any) -> Cases:
    """Read a clean CSV, a DataFrame, or a data set by name. The options are the `data.*` keys."""
    settings = build(DataSettings, options)
    name, long = _long(source, settings)
    known = SOURCES.get(name)
    population = settings.population or (known.population if known else None)
    if settings.region not in (None, "all"):
        long, name = long[long.region == settings.region], str(settings.region)
        if known and not population:
            lookup = pd.read_csv(fetch(POPULATIONS)[0]).set_index("Combined_Key").Population
            population = float(lookup[f"{name}, Japan" if known.regions_of else name])
    table = long.groupby("date").sum(numeric_only=True, min_count=1).asfreq("D")
    daily = {"new_cases": "confirmed", "new_recovered": "recovered", "new_deaths": "deaths"}
    daily = {old: new for old, new in daily.items() if old in table and new not in table}
    table = table.assign(**{new: table[old].cumsum() for old, new in daily.items()})
    table = table.reindex(columns=list(SERIES)).astype(float)
    digest = hashlib.sha256(table.to_csv().encode()).hexdigest()
    cases = Cases(table, population, name, input_hash=digest, report_days=dict.fromkeys(daily.values(), 1))
    return cases.until(settings.end or (known and known.end) or table.index[-1]).between(settings.start)
