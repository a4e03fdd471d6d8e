"""Figures of what a fit missed, and of what else it learned."""

from functools import partial

from matplotlib.figure import Figure

from pinn_sir.pinn.results.support import spans
from pinn_sir.reporting.figures.fit_tables import FitTables, Tables
from pinn_sir.reporting.style import (
    BLUE,
    ORANGE,
    WIDTH,
    Drawings,
    band,
    dots,
    legend_below,
    panels,
    people_on_x,
    shade,
)

# Panels in a row.
_ACROSS = 3
# An input with no more values than this, such as a holiday, is drawn as points.
_FEW_VALUES = 5


def of_laws(fit: Tables) -> Drawings:
    return {"laws": partial(_laws, fit)} if fit.laws else {}


def _laws(fit: Tables) -> Figure:
    figure, grid = panels(len(fit.laws), _ACROSS, size=(WIDTH, 2.1))
    for ((rate, name), (table, seen)), axes in zip(fit.laws.items(), grid, strict=True):
        x, (low, high) = table["input"], (table["q05"], table["q95"])
        if len(table) > _FEW_VALUES:
            axes.plot(x, table["rate"], color=BLUE, linewidth=1.4)
            band(axes, x, low, high)
            people_on_x(axes)
        else:
            axes.plot(x, table["rate"], "o", color=BLUE)
            axes.vlines(x, low, high, BLUE)
            axes.set_xticks(x)
            axes.margins(x=0.3)
        axes.margins(y=0.15)
        rug = axes.get_xaxis_transform()
        axes.plot(seen, 0 * seen + 0.03, "|", color="black", alpha=0.4, transform=rug, label="a fitted day")
        axes.set(title=f"{rate}, per day", xlabel=name)
    legend_below(figure)
    return figure


def fractions(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].dropna(subset="fraction").groupby("series", sort=False)
    figure, grid = panels(len(parts), 1, size=(WIDTH, 1.7), sharex=True)
    for (series, table), axes in zip(parts, grid, strict=True):
        axes.plot(table["date"], table["fraction"] / table["fraction"].mean(), color=BLUE, linewidth=1.4)
        axes.axhline(1, color="black", linewidth=0.7, linestyle=":")
        axes.set_title(f"{fit.series_titles[str(series)]}, for each infection, relative to its mean")
    return figure


def residuals(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].dropna(subset="residual").groupby("series", sort=False)
    figure, grid = panels(len(parts), 1, size=(WIDTH, 1.7), sharex=True)
    for (series, table), axes in zip(parts, grid, strict=True):
        dates = table["date"].reset_index(drop=True)
        dots(axes, dates, table["residual"], None)
        for level, dashes in ((-2, ":"), (0, "-"), (2, ":")):
            axes.axhline(level, color="black", linewidth=0.7, linestyle=dashes)
        shade(axes, spans(dates, table["missed"].astype(int)), "the curves missed something", ORANGE)
        axes.set_title(f"{fit.series_titles[str(series)]}: residuals, in standard deviations")
    return figure
