"""Small multiples of R_t, and of its spread over seeds."""

import math
import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from pinn_sir.data.text import labelled
from pinn_sir.reporting.comparison import Comparison
from pinn_sir.reporting.style import (
    BLUE,
    DASHES,
    GREY,
    ORANGE,
    PALETTE,
    WIDTH,
    Drawings,
    band,
    date_axis,
    legend_below,
    number_axis,
    pages,
    panels,
)

_PANELS_A_PAGE = 48
_Panel = Callable[[Axes, pd.DataFrame], None]


def comparison_figures(comparison: Comparison) -> Drawings:
    table, curves = comparison.table, comparison.curves
    failed = set(table["run"][table["outcome"] != "finished"])
    draw_rt = partial(_draw_rt, failed=failed, limits=_rt_limits(curves["rt"].to_numpy(float)))
    return {
        **_pages("rt", curves, "Effective reproduction number", draw_rt),
        **_pages("seeds", comparison.seed_gaps(), "Gap between seeds", _draw_gaps),
        **_place_pages(comparison),
    }


def _place_pages(comparison: Comparison) -> Drawings:
    places, curves = comparison.places, comparison.place_curves
    if places.empty:
        return {}
    labels = {row["place"]: labelled(row["place"], row.get("name")) for row in places.to_dict("records")}
    draw = partial(_draw_runs, runs=list(places["run"].unique()), limits=_rt_limits(curves["rt"].to_numpy()))
    return _pages("places", curves.assign(group=curves["place"].map(labels)), "Rₜ", draw)


def _draw_runs(axes: Axes, curves: pd.DataFrame, runs: list[str], limits: tuple[float, float]) -> None:
    for name, curve in curves.groupby("run", sort=False):
        place = runs.index(str(name))
        colour, dashes = PALETTE[place % len(PALETTE)], DASHES[place % len(DASHES)]
        axes.plot(curve["date"], curve["rt"], dashes, color=colour, linewidth=0.9, label=str(name)[-45:])
    _rt_axis(axes, limits)


def _draw_gaps(axes: Axes, gaps: pd.DataFrame) -> None:
    axes.plot(gaps["date"], gaps["gap"], color=BLUE, linewidth=1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_rt(axes: Axes, curves: pd.DataFrame, failed: set[str], limits: tuple[float, float]) -> None:
    runs = curves.groupby("run", sort=False)
    for name, curve in runs:
        colour = ORANGE if name in failed else BLUE
        if "rt_q05" in curve and curve["rt_q05"].notna().any():
            band(axes, curve["date"], curve["rt_q05"], curve["rt_q95"], colour, 0.25 / len(runs))
        axes.plot(curve["date"], curve["rt"], ":" if name in failed else "-", color=colour, linewidth=0.9)
    _rt_axis(axes, limits)


def _rt_axis(axes: Axes, limits: tuple[float, float]) -> None:
    axes.axhline(1, color=GREY, linewidth=0.7, linestyle="--")
    number_axis(axes, log=True)
    decades = math.log10(limits[1] / limits[0])
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if decades < 1.5 else (1, 3) if decades < 3 else (1,))
    )
    axes.minorticks_off()
    axes.set_ylim(limits)


def _rt_limits(values: np.ndarray) -> tuple[float, float]:
    shown = values[np.isfinite(values) & (values > 0)]
    low, high = np.quantile(shown, [0.005, 0.995]) if len(shown) else (1, 1)
    return float(np.clip(low / 1.2, 0.01, 0.45)), float(np.clip(high * 1.2, 2.2, 1000))


def _pages(stem: str, daily: pd.DataFrame, quantity: str, draw: _Panel) -> Drawings:
    """A panel for each group, on as many figures as they need."""
    groups = list(daily.groupby("group", sort=False))
    by_page = pages(stem, groups, _PANELS_A_PAGE)
    return {name: partial(_page, shown, quantity, draw) for name, shown in by_page.items()}


def _page(shown: list[tuple[str, pd.DataFrame]], quantity: str, draw: _Panel) -> Figure:
    columns = len(shown) if len(shown) <= 3 else 2 if len(shown) == 4 else 3 if len(shown) <= 12 else 4
    height = 2.2 if len(shown) <= 2 * columns else 1.35
    figure, grid = panels(len(shown), columns, size=(WIDTH if columns < 4 else 9, height), sharey=True)
    figure.supylabel(quantity, fontsize=9)
    dates = pd.concat([values["date"] for _, values in shown])
    # One time axis shows which came first, unless it would squeeze a panel's own days out of sight.
    common = all(np.ptp(values["date"]) >= np.ptp(dates) / 3 for _, values in shown) and dates.nunique() > 1
    for place, (axes, (title, values)) in enumerate(zip(grid, shown, strict=True)):
        axes.set_title(textwrap.fill(str(title), 96 // columns + 2, max_lines=3), fontsize=9)
        date_axis(axes, most_ticks=7 if columns < 3 else 5)
        if common:
            axes.set_xlim(dates.min(), dates.max())
            axes.tick_params(labelbottom=place + columns >= len(shown))
        draw(axes, values)
    legend_below(figure, 2)
    return figure
