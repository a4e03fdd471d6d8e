"""The figures of regions that were fitted together."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinn_sir.data.text import labelled
from pinn_sir.pinn.results.headline import R_COLUMNS, stated_chance
from pinn_sir.reporting.figures.fit_figures import draw_effective_number, of_laws
from pinn_sir.reporting.figures.fit_tables import Tables
from pinn_sir.reporting.style import (
    BLUE,
    GREY,
    ORANGE,
    WIDTH,
    Drawings,
    ShownFigure,
    band,
    curve,
    date_axis,
    new_figure,
    number_axis,
    pages,
)

# Panels in a row.
_COLUMNS = 5
# Characters.
_LONGEST_NAME = 21
# More regions than this go on further pages.
_PAGE = 60
# The values of R_t that an axis marks.
_TICKS = (0.1, 0.25, 0.5, 1, 2, 4, 10)
_STYLES: dict[str, dict[str, Any]] = {
    "growing": {"marker": "^", "color": ORANGE},
    "likely growing": {"marker": "^", "color": ORANGE, "markerfacecolor": "white"},
    "unclear": {"marker": "o", "color": GREY, "markerfacecolor": "white"},
    "likely declining": {"marker": "v", "color": BLUE, "markerfacecolor": "white"},
    "declining": {"marker": "v", "color": BLUE},
}


def regions_figures(fits: Tables) -> Drawings:
    def paged(stem: str, draw: Callable[[Tables, pd.DataFrame], Figure]) -> Drawings:
        by_page = pages(stem, fits.tables["regions"], _PAGE)
        return {name: partial(draw, fits, rows) for name, rows in by_page.items()}

    overall: Drawings = {"total": partial(_total, fits), "shared": partial(_shared, fits)}
    # The slow ones come first, so that the cores finish together.
    return paged("ranking", _ranking) | paged("reproduction", _reproduction) | of_laws(fits) | overall


def _ranking(fits: Tables, rows: pd.DataFrame) -> Figure:
    figure, ((axes,),) = new_figure(size=(WIDTH, 1.5 + 0.16 * len(rows)))
    place, styles = np.arange(len(rows)), [_STYLES[trend] for trend in rows["trend"]]
    colours = [style["color"] for style in styles]
    axes.hlines(place, rows["r_effective_q05"], rows["r_effective_q95"], colours, linewidth=1.2)
    for trend, style in _STYLES.items():
        if (chosen := (rows["trend"] == trend).to_numpy()).any():
            axes.plot(rows["r_effective"][chosen], place[chosen], linestyle="", ms=5, label=trend, **style)
    axes.axvline(1, color="black", linewidth=0.7, linestyle=":")
    last = fits.tables["regions"]["date"].max()
    labels = [
        f"{_label(row)}{'' if row['date'] == last else format(row['date'], ' (%Y-%m-%d)')}"
        f"  {stated_chance(row['probability_above_1'])}"
        for row in rows.to_dict("records")
    ]
    axes.set_yticks(place, labels, fontsize=8)
    # A band's end may be enormous.
    highest = min(rows["r_effective_q95"].max(), 2 * rows["r_effective"].max())
    lowest = max(rows["r_effective_q05"].min(), rows["r_effective"].min() / 2, 0.02)
    axes.set_xscale("log")
    axes.set_xticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    axes.minorticks_off()
    axes.set(xlim=(np.fmin(lowest, 0.5) / 1.1, 1.1 * np.fmax(highest, 2)), ylim=(len(rows) - 0.3, -0.7))
    axes.set_title(f"Chance of growth, and effective reproduction number on {last:%Y-%m-%d}")
    figure.suptitle(fits.title[:60], x=0.01, ha="left", fontweight="bold")
    return figure


def _total(fits: Tables) -> Figure:
    figure, ((axes,),) = new_figure(size=(WIDTH, 3.2))
    draw_effective_number(axes, fits.tables["total"], of="regions")
    figure.suptitle(fits.title[:60], x=0.01, ha="left", fontweight="bold")
    return figure


def _shared(fits: Tables) -> Figure:
    figure, ((axes,),) = new_figure(size=(WIDTH, 2.6))
    curve(axes, fits.tables["shared"], "factor")
    axes.set_title("Shared transmission, relative to its mean")
    number_axis(axes)
    return figure


def _reproduction(fits: Tables, rows: pd.DataFrame) -> Figure:
    """The margins are set by hand, since a layout engine takes seconds over so many panels."""
    columns = min(_COLUMNS, math.ceil(len(rows) ** 0.5))
    lines = math.ceil(len(rows) / columns)
    height = 1.05 + lines * 4.5 / max(columns, 2)
    figure = ShownFigure(figsize=(WIDTH, height))
    margins = {"left": 0.06, "right": 0.985, "bottom": 0.45 / height, "top": 1 - 0.6 / height}
    grid = figure.add_gridspec(lines, columns, wspace=0.08, hspace=0.35, **margins)
    curves = fits.tables["curves"][fits.tables["curves"]["region"].isin(rows["region"])]
    low, high = np.nanquantile(curves["r_effective"], [0.01, 0.99])
    limits, dates = (np.clip(low / 1.4, 0.05, 0.45), max(1.4 * high, 2.2)), fits.tables["shared"]["date"]
    for index, row in enumerate(rows.to_dict("records")):
        axes = figure.add_subplot(grid[index])
        _panel(axes, curves[curves["region"] == row["region"]])
        axes.set_title(_label(row), fontsize=8, pad=2)
        ticks = () if index % columns else _TICKS
        axes.set_yticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
        axes.set(xlim=(dates.iloc[0], dates.iloc[-1]), ylim=np.log(limits))
        date_axis(axes, most_ticks=4)
        axes.tick_params(labelsize=7)
        if index < len(rows) - columns:
            axes.set_xticks([])
    title = f"{fits.title[:40]}: effective reproduction number"
    figure.suptitle(title, x=0.01, y=1 - 0.1 / height, ha="left", fontweight="bold")
    return figure


def _panel(axes: Axes, curves: pd.DataFrame) -> None:
    """In logs, on a linear axis, which is far quicker to draw than a logarithmic one."""
    dates = curves["date"].to_numpy()
    centre, low, high = np.log(curves[list(R_COLUMNS)].to_numpy().clip(1e-9, 1e9)).T
    band(axes, dates, low, high)
    axes.plot(dates, centre, "--", color=GREY, linewidth=0.8)
    axes.plot(dates, np.where(curves["rests_on_prior"], np.nan, centre), color=BLUE, linewidth=1)
    axes.axhline(0, color="black", linewidth=0.7, linestyle=":")
    axes.grid(False)


def _label(row: dict) -> str:
    doubt = " FAILED" if not row["passed"] else " (lapsed)" if pd.notna(row["lapse"]) else ""
    name = labelled(row["region"], row.get("name"))
    return (name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…") + doubt
