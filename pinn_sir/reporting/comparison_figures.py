"""Small multiples of R_t, and of its spread over seeds."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, PercentFormatter

from pinn_sir.reporting.comparison import Comparison
from pinn_sir.reporting.style import BLUE, GREY, ORANGE, date_axis, house_style, new_figure, number_axis

_PANELS_A_PAGE = 48
_RT_CAPTION = (
    "The effective reproduction number of each setting, on one logarithmic scale that leaves out the most "
    "extreme 1% of values. Above the dashed line the epidemic grows. Each seed is a line, shading is a 90% "
    "band, and a run that failed its verification is orange."
)
_SEED_CAPTION = (
    "The gap between the highest and lowest R_t of the seeds on each day, as a share of their mean."
)


@house_style()
def comparison_figures(comparison: Comparison) -> tuple[dict[str, Figure], dict[str, str]]:
    """The figures and their captions, by file name."""
    figures, captions = {}, {}
    table = comparison.table
    failed = set(table["run"][table["outcome"] != "finished"])
    limits = _rt_limits(comparison.curves["rt"].to_numpy(float))
    for name, figure, panels in _pages("rt", comparison.curves, "Effective reproduction number"):
        figures[name], captions[name] = figure, _RT_CAPTION
        for axes, curves in panels:
            _draw_rt(axes, curves, failed, limits)
    for name, figure, panels in _pages("seeds", comparison.seed_gaps(), "Gap between seeds"):
        figures[name], captions[name] = figure, _SEED_CAPTION
        for axes, gaps in panels:
            axes.plot(gaps["date"], gaps["gap"], color=BLUE, linewidth=1)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figures, captions


def _draw_rt(axes: Axes, curves: pd.DataFrame, failed: set[str], limits: tuple[float, float]) -> None:
    runs = curves.groupby("run", sort=False)
    for name, curve in runs:
        colour = ORANGE if name in failed else BLUE
        if "rt_q05" in curve and curve["rt_q05"].notna().any():
            band = curve["rt_q05"], curve["rt_q95"]
            axes.fill_between(curve["date"], *band, color=colour, alpha=0.25 / len(runs), linewidth=0)
        axes.plot(curve["date"], curve["rt"], color=colour, linewidth=0.9)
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


def _pages(
    stem: str, daily: pd.DataFrame, quantity: str
) -> Iterator[tuple[str, Figure, list[tuple[Axes, pd.DataFrame]]]]:
    """A panel for each group, on as many figures as they need."""
    groups = list(daily.groupby("group", sort=False))
    for page, start in enumerate(range(0, len(groups), _PANELS_A_PAGE), 1):
        shown = groups[start : start + _PANELS_A_PAGE]
        columns = len(shown) if len(shown) <= 3 else 2 if len(shown) == 4 else 3 if len(shown) <= 12 else 4
        rows = math.ceil(len(shown) / columns)
        size = (7.2 if columns < 4 else 9, 0.5 + rows * (2.2 if rows < 3 else 1.35))
        figure, grid = new_figure(rows, columns, size=size, sharey=True)
        figure.supylabel(quantity, fontsize=9)
        for axes in grid.flat[len(shown) :]:
            axes.remove()
        dates = pd.concat([values["date"] for _, values in shown])
        # One time axis shows which came first, unless it would squeeze a panel's own days out of sight.
        common = (
            all(np.ptp(values["date"]) >= np.ptp(dates) / 3 for _, values in shown) and dates.nunique() > 1
        )
        for place, (axes, (title, _)) in enumerate(zip(grid.flat, shown, strict=False)):
            axes.set_title(textwrap.fill(str(title), 96 // columns + 2, max_lines=3), fontsize=9)
            date_axis(axes, most_ticks=7 if columns < 3 else 5)
            if common:
                axes.set_xlim(dates.min(), dates.max())
                axes.tick_params(labelbottom=place + columns >= len(shown))
        panels = [(axes, values) for axes, (_, values) in zip(grid.flat, shown, strict=False)]
        yield (stem if page == 1 else f"{stem}_{page}"), figure, panels
