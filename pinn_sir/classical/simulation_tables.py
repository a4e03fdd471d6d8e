"""The curves and outcomes of a simulation's scenarios, as tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import Start
from pinn_sir.classical.simulation_start import SimulateSettings
from pinn_sir.dynamics.groups import ALL
from pinn_sir.dynamics.roles import reproduction_of
from pinn_sir.dynamics.simulators.paths import Paths
from pinn_sir.dynamics.simulators.process import DEATHS, INFECTIONS
from pinn_sir.dynamics.simulators.scenarios import BASELINE

# Quantiles, by what each adds to a column's name.
_BANDS = {"": 0.5, "_q05": 0.05, "_q25": 0.25, "_q75": 0.75, "_q95": 0.95}
_INTERVAL = {"": 0.5, "_q05": 0.05, "_q95": 0.95}
# The outcomes that are given with a range.
_SPREAD = ("peak_day", "peak_size", "final_size", "new_infections", "deaths", "new_deaths")
# The new infections that make an outbreak major where the population is not known.
_MAJOR_WITHOUT_POPULATION = 1000


class Outcome(NamedTuple):
    """Of one scenario, for everyone or for one group. `runs` has a row for each run or draw."""

    trajectory: pd.DataFrame
    runs: pd.DataFrame
    summary: dict[str, Any]


def group_outcomes(
    start: Start, mean: Paths, paths: Paths, settings: SimulateSettings, vaccines: bool
) -> Iterator[tuple[str, Outcome]]:
    """For everyone, and then for each group. `paths` are the runs or draws around the `mean` path."""
    # Outbreaks that die out by chance stay far below N^(2/3), and those that take off end far above.
    major = start.population ** (2 / 3) if start.counted else _MAJOR_WITHOUT_POPULATION
    major = major if settings.major_outbreak is None else settings.major_outbreak
    states = start.state.reshape(len(start.model.strata), -1)
    for group, initial in zip([ALL, *start.model.sizes], [states.sum(axis=0), *states], strict=False):
        part, centre = paths.summed(group), mean.summed(group)
        trajectory = _trajectory(part, start.date, bands=paths is not mean, vaccines=vaccines)
        runs = _runs(part, initial)
        if group == ALL:
            is_major = runs["new_infections"] >= major
        if settings.stochastic:
            runs["major"] = is_major
            summary = {**_stochastic_summary(runs), "major_outbreak_size": major}
        else:
            # The draws give the ranges, and the fit itself the values.
            trajectory.update(_trajectory(centre, start.date, bands=False, vaccines=vaccines))
            summary = _runs(centre, initial).iloc[0].to_dict()
            ranges = {} if paths is mean else _spread(runs)
            summary |= {name: value for name, value in ranges.items() if name not in summary}
            summary["peak_day"], summary["peak_size"] = mean.ode_peak(group)
        if start.date is not None:
            summary["peak_date"] = start.date + pd.Timedelta(days=round(summary["peak_day"]))
        if group == ALL:
            # Under the rates with which the scenario ends.
            r0 = reproduction_of(mean.model, mean.stages[-1].rates) if mean.r0 is None else mean.r0
            summary |= {"r0": r0, "herd_immunity_threshold": 1 - 1 / r0 if r0 > 1 else 0.0}
        yield group, Outcome(trajectory, runs, summary)


def summary_tables(
    found: Mapping[tuple[str, str], Outcome], start: Start, settings: SimulateSettings
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each scenario, and one for each scenario and group. Those are the keys of `found`."""
    scenarios, groups = [], []
    for (name, group), (_, runs, summary) in found.items():
        # The baseline's new infections less the scenario's, draw by draw or run by run.
        usual = found[BASELINE, group]
        averted = usual.runs["new_infections"] - runs["new_infections"]
        row = summary | _spread(averted.to_frame("averted"), names=["averted"])
        if not settings.stochastic:
            row["averted"] = usual.summary["new_infections"] - summary["new_infections"]
        if group == ALL:
            scenarios.append({"scenario": name, **row})
        else:
            people = start.model.sizes[group] if start.counted else np.nan
            groups.append({"scenario": name, "group": group, "people": people, **row})
    return pd.DataFrame(scenarios), pd.DataFrame(groups) if groups else None


def stacked(parts: Mapping[tuple[str, str], pd.DataFrame]) -> pd.DataFrame:
    """One table, from that of each (scenario, group). Without groups it has no column for them."""
    keys = ["scenario", "group"]
    table = pd.concat(parts, names=keys).reset_index(keys).reset_index(drop=True)
    return table.drop(columns="group") if all(group == ALL for _, group in parts) else table


def _trajectory(paths: Paths, start: pd.Timestamp | None, *, bands: bool, vaccines: bool) -> pd.DataFrame:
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


def _runs(paths: Paths, initial: np.ndarray) -> pd.DataFrame:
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


def _stochastic_summary(runs: pd.DataFrame) -> dict[str, Any]:
    """The spread of each outcome over all runs, and over the major outbreaks alone."""
    chance = runs["major"].mean()
    row = {
        "major_outbreak_chance": chance,
        "major_outbreak_chance_se": np.sqrt(chance * (1 - chance) / len(runs)),
    }
    ended = {"no_more_cases_chance": (runs["new_infections"] == 0).mean()}
    return row | _spread(runs) | _spread(runs[runs["major"]], "_major") | ended


def _spread(runs: pd.DataFrame, among: str = "", names: Sequence[str] = _SPREAD) -> dict[str, Any]:
    """The median and the 90% range of each outcome."""
    quantiles = _quantiles(runs[list(names)].to_numpy().T, _INTERVAL).T
    return {
        f"{name}{among}{suffix}": value
        for name, values in zip(names, quantiles, strict=True)
        for suffix, value in zip(_INTERVAL, values, strict=True)
    }
