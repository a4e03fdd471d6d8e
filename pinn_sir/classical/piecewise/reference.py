"""Someone else's phases and rates, to be scored on the same data as ours."""

from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.classical.piecewise.phase_data import PhaseData
from pinn_sir.data.cases import to_day
from pinn_sir.data.sources import published_phases
from pinn_sir.errors import InputError
from pinn_sir.options import require_range

PUBLISHED = "japan_sirf_phases"
_KEY = "phases.reference"


def read_reference(source: Any, data: PhaseData) -> dict[pd.Timestamp, dict[str, float]]:
    """The free rates of each phase by its first day, in order. `source` is a CSV file or a DataFrame."""
    table = _table(source).rename(columns=lambda header: str(header).strip().lower())
    missing = [name for name in ("start", *data.free) if name.lower() not in table]
    if missing or table.empty:
        raise InputError(
            f"{_KEY} lacks {', '.join(missing) or 'rows'}. "
            f"For the {data.model.name} model it needs a row a phase, with start, {', '.join(data.free)}."
        )
    rates = table[[name.lower() for name in data.free]].apply(pd.to_numeric, errors="coerce").astype(float)
    phases = {}
    for text, values in zip(table["start"], rates.to_numpy().tolist(), strict=True):
        start = to_day(text, f"A start in {_KEY}")
        if start in phases:
            raise InputError(f"{_KEY} has two phases that start on {start:%Y-%m-%d}. Keep one of them.")
        phases[start] = dict(zip(data.free, values, strict=True))
        for name, value in phases[start].items():
            require_range(f"{name} from {start:%Y-%m-%d} in {_KEY}", value, 0)
    first = data.cases.dates[0]
    if min(phases) != first:
        raise InputError(
            f"{_KEY} begins on {min(phases):%Y-%m-%d}, and the data on {first:%Y-%m-%d}. "
            "Make them agree, with data.start or in the table."
        )
    return dict(sorted(phases.items()))


def _table(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if source == PUBLISHED:
        return published_phases()
    try:
        return pd.read_csv(Path(source).expanduser())
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{_KEY}={source} cannot be read: {error}. Name a CSV file like phases.csv, or {PUBLISHED}."
        ) from error
