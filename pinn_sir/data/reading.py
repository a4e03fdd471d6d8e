"""Read case counts from a file, a DataFrame or a named source."""

import hashlib
import os
from importlib.resources import files
from typing import Any

import pandas as pd

from pinn_sir.data.cases import SERIES, Cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.options import build

_POPULATIONS = {
    "south_korea": 51_470_000,
    "seoul": 9_776_000,
    "busan": 3_429_000,
    "daegu": 2_465_000,
    "boarding_school": 763,
    "japan_early": 126_800_000,
}


def read_cases(source: str | os.PathLike[str] | pd.DataFrame | None = None, **options: Any) -> Cases:
    """Read a clean CSV, a DataFrame, or a bundled data set by name. The options are the `data.*` keys."""
    settings = build(DataSettings, options)
    if source is None:
        source = settings.path or settings.name
    name = "cases" if isinstance(source, pd.DataFrame) else str(source)
    if not isinstance(source, pd.DataFrame):
        source = pd.read_csv(
            str(files("pinn_sir.data") / f"tables/{name}.csv") if name in _POPULATIONS else name
        )
    table = source.set_index(pd.to_datetime(source["date"])).reindex(columns=list(SERIES)).astype(float)
    table = table.asfreq("D").loc[settings.start : settings.end]
    table["active"] = table["active"].fillna(
        table["confirmed"] - table["recovered"] - table["deaths"].fillna(0)
    )
    return Cases(
        table.join(table.add_suffix("_raw")),
        settings.population or _POPULATIONS.get(name),
        name,
        input_hash=hashlib.sha256(table.to_csv().encode()).hexdigest(),
    )
