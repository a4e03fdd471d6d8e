"""Reported counts beside what they are expected to become."""

import math
from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from pinn_sir.forecasting.nowcasting import Nowcast
from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN, interval
from pinn_sir.reporting.style import BLUE, FAN_BANDS, GREY, Drawings, band, date_axis, number_axis, panels

# A panel shows this many days, or this many reports if they span more.
_SHOWN_DAYS = 56
_SHOWN_REPORTS = 16
# The completeness is drawn too for up to this many regions.
_FEW_REGIONS = 12
# The panels that fit on a page.
_MOST_PANELS = 60


def nowcast_figures(result: Nowcast) -> Drawings:
    series = " and ".join(result.series)
    figures: Drawings = {"nowcast": partial(_panels, result, _counts, f"{series}, reported and expected")}
    if "region" in result.table and result.table["region"].nunique() > _FEW_REGIONS:
        return figures
    return figures | {"completeness": partial(_panels, result, _shares, f"the share of {series} that is in")}


def _panels(result: Nowcast, draw: Callable[[Axes, pd.DataFrame, pd.DataFrame], None], title: str) -> Figure:
    """A panel for each region and series."""
    keys = [key for key in ("region", "series") if key in result.table]
    reports, tables = (
        dict(list(rows.groupby(keys, sort=False))) if keys else {(): rows}
        for rows in (result.reports, result.table)
    )
    names = list(reports)[:_MOST_PANELS]
    columns = 1 if len(names) <= 3 else min(math.ceil(math.sqrt(len(names))), 6)
    size, margin = ((8, 2.2), 1.6) if columns == 1 else ((max(2.6 * columns, 8), 1.8), 0.8)
    figure, grid = panels(len(names), columns, size=size, margin=margin)
    for axes, name in zip(grid, names, strict=True):
        dates, table = reports[name]["date"], tables[name]
        first = min(dates.max() - pd.Timedelta(days=_SHOWN_DAYS), dates.tail(_SHOWN_REPORTS).min())
        draw(axes, reports[name][dates >= first], table[table["date"] >= first])
        axes.set_title(", ".join(map(str, name)))
        axes.set_ylim(bottom=0)
        date_axis(axes, 7 if columns == 1 else 5)
    left_out = f" (the first {len(names)} of {len(reports)})" if len(reports) > len(names) else ""
    figure.suptitle(f"{result.name}: {title}{left_out}")
    return figure


def _counts(axes: Axes, reports: pd.DataFrame, table: pd.DataFrame) -> None:
    dates, quantiles = table["date"].iloc[:: len(LEVELS)], table["value"].to_numpy().reshape(-1, len(LEVELS))
    width = 0.8 * reports["date"].diff().dt.days.min() if len(reports) > 1 else 0.8
    axes.bar(reports["date"], reports["reported"], width, color=GREY, alpha=0.45, label="Reported so far")
    for percent, alpha in FAN_BANDS.items():
        band(axes, dates, *interval(quantiles, percent), alpha=alpha, label=f"{percent}% interval")
    axes.plot(dates, quantiles[:, MEDIAN], ".-", color=BLUE, markersize=4, label="Expected in the end")
    number_axis(axes)


def _shares(axes: Axes, reports: pd.DataFrame, _table: pd.DataFrame) -> None:
    axes.plot(reports["date"], reports["completeness"], ".-", color=BLUE, markersize=4)
    axes.set_ylim(top=1.05 * max(reports["completeness"].max(), 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
