"""The curves and outcomes of one scenario, as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.dynamics.groups import ALL
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import reproduction_of
from pinn_sir.dynamics.simulators.paths import Paths
from pinn_sir.dynamics.simulators.process import DEATHS, INFECTIONS

# Quantiles, by what each adds to a column's name.
_BANDS = {"": 0.5, "_q05": 0.05, "_q25": 0.25, "_q75": 0.75, "_q95": 0.95}
_INTERVAL = {"": 0.5, "_q05": 0.05, "_q95": 0.95}
# The outcomes that are given with a range.
_SPREAD = ("peak_day", "peak_size", "final_size", "new_infections", "deaths", "new_deaths")


def trajectory_table(
    paths: Paths, start: pd.Timestamp | None, *, bands: bool, vaccines: bool
) -> pd.DataFrame:
    """A row a day. With `bands`, each column is the median, with its quantiles beside it."""
    model = paths.model
    series = dict(zip(model.compartments, paths.states, strict=False))
    if len(model.active) > 1:
        series.setdefault("active", paths.people(model.active))
    series.setdefault("new_infections", np.diff(paths.states[INFECTIONS], axis=0, prepend=0.0))
    if vaccines:
        series.setdefault("vaccinated", paths.vaccinated.sum(axis=0))
    days = np.arange(paths.states.shape[1])
    columns: dict[str, Any] = {"t": days}
    if start is not None:
        columns["date"] = start + pd.to_timedelta(days, unit="D")
    levels = _BANDS if bands else {"": 0.5}
    for name, values in series.items():
        # The solver's rounding can leave an emptied compartment a hair below zero.
        quantiles = np.maximum(_quantiles(values, levels), 0.0)
        columns |= {f"{name}{suffix}": row for suffix, row in zip(levels, quantiles, strict=True)}
    return pd.DataFrame(columns)


def _quantiles(rows: np.ndarray, levels: dict[str, float]) -> np.ndarray:
    """np.quantile of each row, as (levels, rows)."""
    shares, runs = np.array(list(levels.values())), rows.shape[1]
    if not runs:
        return np.full((len(levels), len(rows)), np.nan)
    if not (rows.min() >= 0 and rows.max() < runs and all((row == row.round()).all() for row in rows)):
        return np.quantile(rows, shares, axis=1)
    # Many runs of a small population: to count the runs at each whole number is several times faster.
    places = shares * (runs - 1)
    around = [np.floor(places), np.ceil(places)]
    found = [np.bincount(row.astype(int)).cumsum().searchsorted(around, side="right") for row in rows]
    below, above = np.swapaxes(found, 0, 1)
    return (below + (above - below) * (places % 1)).T


def outcome_table(paths: Paths, initial: np.ndarray) -> pd.DataFrame:
    """A row a run. Totals count those who were already infected, immune or dead in the `initial` state."""
    model, last = paths.model, paths.states[:, -1]
    active = paths.people(model.active)
    died = last[DEATHS] if "deaths" in model.reported_series else np.nan
    already_dead = sum(initial[model.compartments.index(name)] for name in model.stock("deaths") or ())
    susceptible = paths.states[0, 0] + paths.vaccinated[:, 0].sum(axis=0)
    # The renewal equation has no compartment for the immune.
    earlier = np.maximum(paths.population - susceptible, 0) if model.closed else initial[1:].sum()
    return pd.DataFrame(
        {
            "peak_day": active.argmax(axis=0).astype(float),
            "peak_size": active.max(axis=0),
            "final_size": earlier + last[INFECTIONS],
            "new_infections": last[INFECTIONS],
            "deaths": already_dead + died,
            "new_deaths": died,
        }
    )


def stochastic_summary(runs: pd.DataFrame) -> dict[str, Any]:
    """The spread of each outcome over all runs, and over the major outbreaks alone."""
    chance = runs["major"].mean()
    row = {
        "major_outbreak_chance": chance,
        "major_outbreak_chance_se": np.sqrt(chance * (1 - chance) / len(runs)),
    }
    ended = {"no_more_cases_chance": (runs["new_infections"] == 0).mean()}
    return row | spread(runs) | spread(runs[runs["major"]], "_major") | ended


def spread(runs: pd.DataFrame, among: str = "", names: Sequence[str] = _SPREAD) -> dict[str, Any]:
    """The median and the 90% range of each outcome."""
    quantiles = _quantiles(runs[list(names)].to_numpy().T, _INTERVAL).T
    return {
        f"{name}{among}{suffix}": value
        for name, values in zip(names, quantiles, strict=True)
        for suffix, value in zip(_INTERVAL, values, strict=True)
    }


def threshold_summary(paths: Paths) -> dict[str, float]:
    """Under the rates with which the scenario ends."""
    r0 = reproduction_of(paths.model, paths.stages[-1].rates) if paths.r0 is None else paths.r0
    return {"r0": r0, "herd_immunity_threshold": 1 - 1 / r0 if r0 > 1 else 0.0}


def by_group(model: Model, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table, from that of everyone and then that of each group in `sizes`."""
    if not model.sizes:
        return tables[0]
    joined = pd.concat(tables, keys=[ALL, *model.sizes], names=["group"])
    return joined.reset_index("group").reset_index(drop=True)
