"""Figures of a phase analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pinn_sir.classical.phase_analysis import Phases
from pinn_sir.classical.piecewise.trend import plane
from pinn_sir.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    Drawings,
    band,
    new_figure,
    number_axis,
    panels,
    people_on_x,
)

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Overlay:
    """Interventions by date, and a network fit's transmission rate by date."""

    interventions: Mapping[pd.Timestamp, str] = field(default_factory=dict)
    network_rate: pd.Series | None = None


def phase_figures(result: Phases, overlay: Overlay | None = None) -> Drawings:
    free = [name for name in result.model.rate_names if f"{name}_q05" in result.table]
    overlay = overlay or Overlay()
    figures: Drawings = {
        "phase_fit": lambda: _fit(result, overlay),
        "phase_rates": lambda: _rates(result, free, overlay),
    }
    if relative := [name for name in (*free, "rt") if result.table[name].iloc[0] > 0]:
        figures["phase_rates_relative"] = lambda: _relative(result.table, relative, free, overlay)
    if len(points := plane(result.cases)) > 1:
        figures["sr_plane"] = lambda: _plane(points, result.fitted["phase"].to_numpy()[points.index])
    return figures


def _fit(result: Phases, overlay: Overlay) -> Figure:
    fitted = result.fitted
    series = [name.removesuffix("_observed") for name in fitted if name.endswith("_observed")]
    figure, grid = panels(len(series), size=(9, 1.9), margin=1, sharex=True)
    for axes, name in zip(grid, series, strict=True):
        observed = fitted[f"{name}_observed"]
        # Days of zero are left off a log axis.
        log = observed.max() > 100 * max(observed.min(), 1)
        shown, least = (observed.where(observed > 0), 0.5) if log else (observed, 0)
        axes.plot(fitted["date"], shown, ".", color=GREY, markersize=3, label="reported")
        for number, days in fitted.groupby("phase"):
            curve = days[f"{name}_fit"].where(days[f"{name}_fit"] >= least)
            axes.plot(days["date"], curve, color=BLUE, linewidth=1.4, label="fitted" if number == 1 else None)
        if (stock := result.model.stock(name)) and len(ahead := result.projection) > 1:
            people = ahead[list(stock)].sum(axis=1)
            axes.plot(ahead["date"], people.where(people >= least), "--", color=GREEN, label="projected")
        _mark_phases(axes, result.table)
        axes.set_ylabel(f"{name.capitalize()} (people)")
        number_axis(axes, log=log)
    _finish(figure, f"{result.model.name} by phases: RMSLE {result.rmsle:.3f}", overlay)
    return figure


def _mark_phases(axes: Axes, table: pd.DataFrame) -> None:
    axes.grid(False, axis="x")
    for start in table["start"][1:]:
        axes.axvline(start - _DAY / 2, color=GREY, linewidth=0.5, alpha=0.4)
    for phase in table[table["poor_fit"]].itertuples():
        axes.axvspan(
            phase.start - _DAY / 2, phase.end + _DAY / 2, color=ORANGE, alpha=0.12, lw=0, label="poor fit"
        )


def _steps(table: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each phase, and the column's value at each."""
    ends = np.column_stack([table["start"], table["end"] + _DAY]).ravel()
    return ends, table[column].to_numpy(float).repeat(2)


def _rates(result: Phases, free: list[str], overlay: Overlay) -> Figure:
    table, transmission = result.table, result.model.rate_names[0]
    names = list(dict.fromkeys([transmission, *free, "rt"]))
    figure, grid = panels(len(names), size=(9, 1.5), margin=1, sharex=True)
    for axes, name in zip(grid, names, strict=True):
        dates, values = _steps(table, name)
        axes.plot(dates, values, color=BLUE, label="by phase")
        if name == transmission and overlay.network_rate is not None:
            axes.plot(overlay.network_rate, color=ORANGE, linewidth=0.8, zorder=1.5, label="network fit")
        if name == "rt":
            axes.axhline(1, color=GREY, linewidth=0.8)
        # One phase's wide interval must not flatten all the steps.
        ceiling = 1.5 * axes.get_ylim()[1]
        if f"{name}_q05" in table:
            low, high = _steps(table, f"{name}_q05")[1], _steps(table, f"{name}_q95")[1]
            band(axes, dates, low, high, label="90% interval")
        axes.set_ylim(0, min(axes.get_ylim()[1], ceiling))
        axes.set_ylabel(name)
    _finish(figure, "Rates by phase", overlay)
    return figure


def _relative(table: pd.DataFrame, names: list[str], free: list[str], overlay: Overlay) -> Figure:
    figure, grid = panels(len(names), size=(9, 1.3), margin=1, sharex=True)
    for axes, name in zip(grid, names, strict=True):
        dates, values = _steps(table, name)
        axes.plot(dates, np.where(values > 0, values / values[0], np.nan), color=BLUE)
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.set_ylabel(f"{name} / first")
        number_axis(axes, log=True)
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0.45), max(high, 2.2))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
    zero = [name for name in free if name not in names]
    note = f" (zero in the first phase, so not shown: {', '.join(zero)})" if zero else ""
    _finish(figure, f"Rates relative to the first phase{note}", overlay)
    return figure


def _finish(figure: Figure, title: str, overlay: Overlay) -> None:
    """Mark the interventions on every panel, and add the title."""
    for day, label in overlay.interventions.items():
        for axes in figure.axes:
            axes.axvline(day, color=PINK, linestyle=":", linewidth=1.3, label="intervention")
        top = figure.axes[0]
        top.text(
            day, 0.98, label, transform=top.get_xaxis_transform(), rotation=90, ha="right", va="top", size=7
        )
    figure.axes[0].set_title(title)


def _plane(points: pd.DataFrame, phase: np.ndarray) -> Figure:
    figure, ((whole, half),) = new_figure(1, 2, size=(10, 4.2))
    # Late waves dwarf the early ones, so the first half of the days gets a panel of its own.
    early = points.iloc[: len(points) // 2 + 1]
    for axes, shown, title in ((whole, points, "S-R plane"), (half, early, "First half of the days")):
        axes.plot(shown["removed"], shown["log_susceptible"], ".", color=GREY, markersize=3, label="reported")
        axes.set(title=title, xlabel="Removed (people)", ylabel="ln(S/N)")
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        extent = np.ptp(shown.to_numpy(), axis=0).clip(1e-300)
        for number, part in points.groupby(phase):
            ends, colour = part.to_numpy()[[0, -1]], (ORANGE, BLUE)[number % 2]
            axes.plot(*ends.T, color=colour, linewidth=1.4, label="phases" if number == 1 else None)
            if (np.ptp(ends, axis=0) / extent).max() > 0.03:
                axes.annotate(
                    str(number), ends.mean(axis=0), (4, 4), textcoords="offset points", color=colour
                )
        people_on_x(axes)
    return figure
