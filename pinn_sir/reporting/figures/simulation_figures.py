"""Figures of a simulation: its curves, its scenarios together, the phase plane and the spread of outcomes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinn_sir.classical.simulation import Simulation
from pinn_sir.dynamics.groups import ALL
from pinn_sir.reporting.style import (
    DASHES,
    PALETTE,
    Drawings,
    band,
    new_figure,
    number_axis,
    panels,
    people_on_x,
)


def simulation_figures(result: Simulation) -> Drawings:
    figures: Drawings = {}
    if result.groups is not None:
        figures["groups"] = partial(_groups, result)
        totals = result.trajectory[result.trajectory["group"] == ALL]
        result = replace(result, model=result.model.base, trajectory=totals, cases=None)
    figures["curves"] = lambda: _curves(result)
    if len(result.scenarios) > 1:
        figures["scenarios"] = lambda: _scenarios(result)
    if result.model.compartments[0] in result.trajectory:
        figures["phase_plane"] = lambda: _phase_plane(result)
    if result.runs is not None:
        figures["outcomes"] = lambda: _outcomes(result.runs)
    return figures


def _each_scenario(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each scenario's rows and line style. Dashes keep a scenario in view where it covers the baseline."""
    styles = zip(cycle(PALETTE), cycle(DASHES))
    for (name, rows), (colour, dashes) in zip(table.groupby("scenario", sort=False), styles, strict=False):
        yield rows, {"label": name, "color": colour, "linestyle": dashes}


def _active_column(result: Simulation) -> str:
    active = result.model.base.active
    return active[0] if len(active) == 1 else "active"


def _draw(axes: Axes, rows: pd.DataFrame, column: str, bands: tuple[int, ...], **style: Any) -> None:
    # Day 0 has no new infections of its own.
    rows = rows.iloc[1:] if column == "new_infections" else rows
    when = rows.get("date", rows["t"])
    axes.plot(when, rows[column], **style)
    for low in bands if f"{column}_q05" in rows else ():
        band(axes, when, rows[f"{column}_q{low:02}"], rows[f"{column}_q{100 - low}"], style["color"], 0.15)


def _finish(axes: Axes, title: str, table: pd.DataFrame) -> None:
    axes.set(title=title, ylabel="people")
    number_axis(axes)
    if "date" not in table:
        axes.set_xlabel("day")


def _curves(result: Simulation) -> Figure:
    """The infected get a panel of their own, where the susceptible do not dwarf them."""
    cases: Any = result.cases
    model, (rows, _) = result.model, next(_each_scenario(result.trajectory))
    figure, ((everyone, infected),) = new_figure(1, 2, size=(10, 3.8))
    counted = model.compartments[0] in rows
    if not counted:
        _draw(everyone, rows, "new_infections", (5, 25), color=PALETTE[0], label="new infections a day")
    for name, colour in zip(model.compartments, cycle(PALETTE)):
        if counted:
            _draw(everyone, rows, name, (), color=colour, label=name)
        if name in model.infected:
            _draw(infected, rows, name, (5, 25), color=colour, label=name)
    if cases is not None and cases.has("active"):
        infected.plot(cases.dates, cases.series("active"), "k.", markersize=4, label="reported active")
    for axes, title in ((everyone, f"The {model.name} model"), (infected, "The infected")):
        _finish(axes, title, rows)
    return figure


def _scenarios(result: Simulation) -> Figure:
    titles = {"new_infections": "New infections a day", _active_column(result): "Active cases"}
    if result.model.compartments[0] in result.trajectory:
        titles[result.model.compartments[0]] = "Susceptible"
    dead = result.model.stock("deaths") or ()
    if len(dead) == 1:
        titles[dead[0]] = "Deaths"
    figure, (row,) = new_figure(1, len(titles), size=(4.2 * len(titles) + 0.8, 4))
    for axes, (column, title) in zip(row, titles.items(), strict=True):
        for rows, style in _each_scenario(result.trajectory):
            _draw(axes, rows, column, (5,), **style)
        _finish(axes, title, result.trajectory)
    return figure


def _groups(result: Simulation) -> Figure:
    groups = result.trajectory[result.trajectory["group"] != ALL].groupby("group", sort=False)
    columns = math.ceil(math.sqrt(len(groups))) if len(groups) > 3 else len(groups)
    figure, grid = panels(len(groups), columns, size=(3.4 * columns + 1, 2.6), margin=1)
    for axes, (group, table) in zip(grid, groups, strict=True):
        for rows, style in _each_scenario(table):
            _draw(axes, rows, _active_column(result), (5,), **style)
        if result.cases is not None and (cases := result.cases.members[str(group)]).has("active"):
            axes.plot(cases.dates, cases.series("active"), "k.", markersize=3, label="reported")
        _finish(axes, str(group), table)
    figure.suptitle("Active cases in each group")
    return figure


def _phase_plane(result: Simulation) -> Figure:
    susceptible, active = result.model.compartments[0], _active_column(result)
    figure, ((axes,),) = new_figure(size=(6, 4.2))
    for rows, style in _each_scenario(result.trajectory):
        axes.plot(rows[susceptible], rows[active], marker="o", markevery=[0], **style)
    axes.set(title="Phase plane", xlabel=f"{susceptible} (people)", ylabel=f"{active} (people)")
    number_axis(axes)
    people_on_x(axes)
    return figure


def _outcomes(runs: pd.DataFrame) -> Figure:
    titles = {"peak_day": "Day of the peak", "peak_size": "Size of the peak", "final_size": "Final size"}
    figure, (row,) = new_figure(1, len(titles), size=(11, 3.6))
    for axes, (column, title) in zip(row, titles.items(), strict=True):
        low, high = runs[column].min(), runs[column].max()
        # Bins of a whole width hold equally many whole numbers.
        width = np.ceil((high - low + 1) / 50)
        edges = np.arange(low - 0.5, high + 0.5 + width, width)
        for rows, style in _each_scenario(runs):
            axes.stairs(100 * np.histogram(rows[column], edges)[0] / len(rows), edges, linewidth=1.3, **style)
        axes.set(title=title, xlabel="day" if column == "peak_day" else "people", ylabel="% of runs")
        people_on_x(axes)
    return figure
