"""The counts as used beside the counts as read, and those of many regions at a glance."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import READINGS
from pinn_sir.data.text import labelled
from pinn_sir.reporting.style import (
    BLUE,
    ORANGE,
    Drawings,
    date_axis,
    house_style,
    new_figure,
    number_axis,
    panels,
    shortened,
)

# In a series of up to this many days, every value gets a marker.
_MOST_MARKED_DAYS = 120
# The regions' panels that fit on a page, and in a row.
_MOST_REGIONS = 60
_COLUMNS = 6
_TITLES = {
    "share": "Share",
    "concentration": "Concentration (a triangle is a non-detect, at its limit)",
    "coverage": "Coverage of the counts",
}


def data_figures(cases: Cases) -> Drawings:
    return {"observations": lambda: observations_figure(cases)}


def regions_data_figures(regions: Regions) -> Drawings:
    return {"observations": lambda: _of_regions(regions)}


@house_style()
def observations_figure(cases: Cases) -> Figure:
    """A row for each series: its level, and its change a day, where a repair is easier to see."""
    names = [name for name in cases.names if cases.table[[name, f"{name}_raw"]].notna().to_numpy().any()]
    measured = [*cases.readings, *(["coverage"] if cases.coverage is not None else [])]
    rows = len(names) + len(measured)
    figure, axes = new_figure(rows, 2, size=(9, 0.9 + 1.8 * rows), sharex=True)
    for name, (left, right) in zip(measured, axes[len(names) :], strict=True):
        right.remove()
        left.set_subplotspec(left.get_gridspec()[left.get_subplotspec().rowspan.start, :])
        left.set_title(_TITLES[name])
        if name == "coverage":
            _draw(left, pd.Series(cases.coverage, cases.dates), None)
        else:
            _draw_readings(left, cases.readings[name], logarithmic=name == "concentration")
    for name, (left, right) in zip(names, axes, strict=False):
        used, raw = cases.table[name], cases.table[f"{name}_raw"]
        changed = bool((raw.notna() & (raw != used)).any())
        _draw(left, used, raw if changed else None)
        _draw(right, _daily_change(used, cases, name), _daily_change(raw, cases, name) if changed else None)
        _limit_to_used(left, used)
        _limit_to_used(right, _daily_change(used, cases, name))
        left.set_title(f"{name.title()} (people)")
        right.set_title(f"{name.title()}: change a day")
    figure.suptitle(cases.title[:80], x=0.01, ha="left")
    return figure


def _draw_readings(axes: Axes, rows: pd.DataFrame, *, logarithmic: bool) -> None:
    size = np.clip(60 / np.sqrt(len(rows)), 1, 12)
    axes.scatter(rows.date, rows.value, s=size, color=BLUE, lw=0)
    axes.scatter(rows.date, rows.limit, s=2 * size, color=ORANGE, lw=0, marker="v")
    number_axis(axes, log=logarithmic)
    if not logarithmic:
        axes.set_ylim(bottom=0)
    elif rows.value.max() < 30 * rows.value.min():
        # So narrow a range may hold only one power of ten.
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _daily_change(values: pd.Series, cases: Cases, name: str) -> pd.Series:
    """Between known days, over the days that the later report covers."""
    known = values.dropna()
    days = known.index.to_series().diff().dt.days.astype(float)
    if name in cases.report_days:
        reports = cases.increments(name)
        days.update(pd.Series(reports.end - reports.start, cases.dates[reports.end], dtype=float))
    return (known.diff() / days).reindex(values.index)


def _draw(axes: Axes, used: pd.Series, raw: pd.Series | None) -> None:
    beside_raw = None if raw is None else "as used"
    for values, colour, label, width in ((raw, ORANGE, "as read", 0.9), (used, BLUE, beside_raw, 1.3)):
        if values is not None:
            # A value with no neighbour, as each weekly report is, has no line to stand on.
            alone = values.shift(1).isna() & values.shift(-1).isna()
            marked = np.flatnonzero(alone | (len(values) <= _MOST_MARKED_DAYS)).tolist()
            axes.plot(values.index, values, ".-", color=colour, label=label, lw=width, ms=3, markevery=marked)
    number_axis(axes)


def _limit_to_used(axes: Axes, used: pd.Series) -> None:
    """What was repaired may be so far off, like a drop to zero, that it would flatten the rest."""
    low, high = min(used.min(), 0), max(used.max(), 0)
    if high > low:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - 0.5 * (high - low)), min(top, high + 2 * (high - low)))


def _of_regions(regions: Regions) -> Figure:
    names = list(regions)[:_MOST_REGIONS]
    series = next(
        name
        for cases in regions.values()
        for name in ("confirmed", "admissions", "deaths", "active", *cases.readings, *cases.names)
        if cases.has(name) or name in cases.readings
    )
    width = max(6, 2.2 * min(_COLUMNS, len(names)))
    figure, grid = panels(len(names), _COLUMNS, size=(width, 1.25), margin=0.9, sharex=True)
    for name, panel in zip(names, grid, strict=True):
        cases = regions[name]
        if series in cases.readings:
            _draw_readings(panel, cases.readings[series], logarithmic=series == "concentration")
        else:
            number_axis(panel)
        start, end, counts = cases.increments(series)
        values = cases.series(series)[end] if series == "active" else counts / (end - start)
        # A line is broken where days are unreported.
        breaks = np.flatnonzero(start[1:] > end[:-1]) + 1
        dates = cases.dates[np.insert(end, breaks, end[breaks])]
        panel.plot(dates, np.insert(values, breaks, np.nan), color=BLUE, lw=1)
        panel.set_title(shortened(labelled(name, regions.names.get(name)), 24))
        date_axis(panel, most_ticks=4)
    for lowest in grid[-_COLUMNS:]:
        lowest.tick_params(labelbottom=True)
    shown = f", in the first {len(names)} of {len(regions)} regions" if len(names) < len(regions) else ""
    unit = "people" if series == "active" else "as read" if series in READINGS else "change a day"
    figure.suptitle(f"{regions.name[:60]}: {series}, {unit}{shown}", x=0.01, ha="left")
    return figure
