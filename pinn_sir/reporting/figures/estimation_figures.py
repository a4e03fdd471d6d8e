"""Figures of an estimate: the fit with its bands, and the MCMC draws."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinn_sir.classical.estimation import Estimate
from pinn_sir.reporting.style import BLUE, GREY, Drawings, band, new_figure, number_axis, panels

_TITLES = {
    "active": "Active cases",
    "confirmed": "New cases",
    "recovered": "New recoveries",
    "removed": "New recoveries and deaths",
    "deaths": "New deaths",
}
_SHOWN_WALKERS = 4


def estimation_figures(result: Estimate) -> Drawings:
    figures: Drawings = {"fit": lambda: _fit(result.fitted)}
    if result.draws is not None:
        figures["posterior"] = lambda: _posterior(result.draws, result.estimates)
    return figures


def _fit(fitted: pd.DataFrame) -> Figure:
    parts = fitted.groupby([key for key in ("group", "series") if key in fitted], sort=False)
    columns = math.ceil(len(parts) / 4)
    figure, grid = panels(len(parts), columns, size=(4 + 3.5 * columns, 2.5), sharex=columns == 1)
    for axes, ((*group, name), rows) in zip(grid, parts, strict=True):
        _draw_series(axes, rows)
        title = ", ".join([_TITLES.get(str(name), str(name).capitalize()), *map(str, group)])
        axes.set(title=title, ylabel="people a day" if rows["days"].any() else "people")
        number_axis(axes)
    return figure


def _draw_series(axes: Axes, rows: pd.DataFrame) -> None:
    # A report that covers several days is drawn as their mean, so that gaps do not look like spikes.
    daily = rows.select_dtypes("number").div(rows["days"].clip(lower=1), axis=0)
    axes.plot(rows["date"], daily["observed"], "k.", markersize=4, label="reported", zorder=3)
    axes.plot(rows["date"], daily["fitted"], color=BLUE, label="fit")
    for name, alpha, label in (("fitted", 0.35, "90% of the fit"), ("predicted", 0.13, "90% of reports")):
        band(axes, rows["date"], daily[f"{name}_q05"], daily[f"{name}_q95"], alpha=alpha, label=label)


def _posterior(draws: pd.DataFrame, estimates: pd.DataFrame) -> Figure:
    size = (8, 0.5 + 1.4 * len(estimates))
    figure, grid = new_figure(len(estimates), 2, size=size, sharey="row", width_ratios=(3, 1))
    for (trace, spread), row in zip(grid, estimates.itertuples(), strict=True):
        for _, path in draws[draws["walker"] < _SHOWN_WALKERS].groupby("walker"):
            trace.plot(path["step"], path[row.name], linewidth=0.6)
        trace.set_ylabel(row.name)
        number_axis(trace)
        if row.q05 < row.q95:
            spread.hist(draws[row.name], bins=40, orientation="horizontal", color=BLUE, histtype="stepfilled")
        for value, dashes in ((row.value, "-"), (row.q05, "--"), (row.q95, "--")):
            spread.axhline(value, color=GREY, linestyle=dashes, linewidth=0.8)
    grid[-1, 0].set_xlabel("step after warm-up")
    grid[-1, 1].set_xlabel("draws")
    return figure
