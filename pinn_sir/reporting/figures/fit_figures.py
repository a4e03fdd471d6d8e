"""The figures of a network fit."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from pinn_sir.pinn.results.support import spans
from pinn_sir.pinn.settings import READINGS
from pinn_sir.reporting.figures.fit_tables import FitTables, Tables
from pinn_sir.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    Drawings,
    band,
    curve,
    dots,
    new_figure,
    number_axis,
    panels,
    people_on_x,
    shade,
)

_GREEK = {"beta": "β", "gamma": "γ", "sigma": "σ", "mu": "μ", "rho": "ρ", "kappa": "κ", "theta": "θ"}
# A report that holds less than this share of its final count is not scaled up in a figure.
_LEAST_COMPLETE = 0.05
# Laws in a row.
_ACROSS = 3
# An input with no more values than this, such as a holiday, is drawn as points.
_FEW_VALUES = 5


def fit_figures(fit: FitTables) -> Drawings:
    drawings: dict[str, Callable[[FitTables], Figure]] = {"reproduction": _as_published, "rates": _rates}
    if fit.compartments:
        drawings["compartments"] = _compartments
    if "reports" in fit.tables:
        drawings |= {"reproduction": _reproduction, "reports": _reports, "definitions": _definitions}
        filled = fit.tables["reports"].dropna(axis=1, how="all")
        if "residual" in filled:
            drawings["residuals"] = _residuals
        if "fraction" in filled:
            drawings["fractions"] = _fractions
    return {name: partial(_titled, draw, fit) for name, draw in drawings.items()} | of_laws(fit)


def _titled(draw: Callable[[FitTables], Figure], fit: FitTables) -> Figure:
    figure = draw(fit)
    figure.suptitle(fit.title, x=0.01, ha="left", fontsize=12)
    return figure


def _compartments(fit: FitTables) -> Figure:
    names, curves = list(fit.compartments), fit.curves
    with_errors = any(curves[f"{name}_observed"].notna().any() for name in names)
    figure, grid = new_figure(len(names), 1 + with_errors, size=(WIDTH, 0.6 + 1.7 * len(names)), sharex=True)
    for name, row in zip(names, grid, strict=True):
        observed = curves[f"{name}_observed"] * (1 if fit.compartments[name] else np.nan)
        curve(row[0], curves, f"{name}_net", "network")
        row[0].plot(
            curves["date"], curves[f"{name}_rk4"], "--", color=ORANGE, linewidth=1.2, label=fit.solver
        )
        if with_errors:
            dots(row[0], curves["date"], observed, "observed")
            _errors(row[1], curves, name, observed.where(observed > 0))
        row[0].set_title(f"{name} (people)")
        number_axis(row[0])
    return figure


def _errors(axes: Axes, curves: pd.DataFrame, name: str, observed: pd.Series) -> None:
    known = observed.notna()
    axes.set_title(f"Relative error of {name} (%)")
    if not known.any():
        axes.text(
            0.5, 0.5, "inferred, not fitted to reports", color=GREY, ha="center", transform=axes.transAxes
        )
        axes.set_yticks([])
        return
    for source, colour, dashes in (("net", BLUE, "-"), ("rk4", ORANGE, "--")):
        error = 100 * (curves[f"{name}_{source}"] / observed - 1).abs()
        axes.plot(curves["date"][known], error[known], dashes, color=colour, linewidth=1)
    axes.set_ylim(bottom=0)
    number_axis(axes)


def _rates(fit: FitTables) -> Figure:
    learned, curves = fit.learned, fit.curves
    figure, (*above, last) = panels(len(learned) + 1, size=(WIDTH, 1.6), margin=0.7, sharex=True)
    for name, axes in zip(learned, above, strict=True):
        curve(axes, curves, name)
        axes.set_title(f"{_GREEK.get(name, name)}(t), per day")
        axes.set_ylim(bottom=0)
    curve(last, curves, "r_td")
    fixed = ", ".join(f"{_GREEK.get(name, name)} = {value:g}" for name, value in fit.fixed.items())
    last.set_title("R_TD(t)" + (f", with {fixed} fixed" if fixed else ""))
    _threshold(last, curves["r_td"])
    return figure


def _reproduction(fit: FitTables) -> Figure:
    figure, ((axes,),) = new_figure(size=(WIDTH, 3.2))
    draw_effective_number(axes, fit.curves)
    return figure


def _as_published(fit: FitTables) -> Figure:
    return _definitions(fit, growth_first=True)


def _definitions(fit: FitTables, growth_first: bool = False) -> Figure:
    figure, ((upper,), (lower,)) = new_figure(2, size=(WIDTH, 5), sharex=True)
    effective, growth = (lower, upper) if growth_first else (upper, lower)
    curves, cori = fit.curves, fit.tables.get("cori")
    draw_effective_number(effective, curves, "Rₜ")
    if cori is not None:
        effective.plot(cori["date"], cori["r_cori"], "-.", color=GREY, linewidth=1, label="Cori, 7 days")
    curve(growth, curves, "rt_linear", "1 + rT", GREEN)
    curve(growth, curves, "rt_exponential", "exp(rT)", ORANGE, "--")
    growth.set_title(f"Rₜ from the mean growth rate r since the first day, T = {fit.serial_interval:g} days")
    _threshold(growth, pd.concat([curves["rt_linear"], curves["rt_exponential"]]))
    return figure


def draw_effective_number(axes: Axes, curves: pd.DataFrame, label: str | None = None, of: str = "") -> None:
    curve(axes, curves, "r_effective", label)
    title = f"Rₜ of all {of} together" if of else "Effective reproduction number Rₜ"
    axes.set_title(title + (", with its 90% band" if "r_effective_q05" in curves else ""))
    shade(axes, spans(curves["date"], curves["rests_on_prior"]), "rests on the prior")
    _threshold(axes, curves["r_effective"])


def _threshold(axes: Axes, values: pd.Series) -> None:
    """Mark 1, and scale the axis to the curve itself, since a band's end may be enormous."""
    axes.axhline(1, color="black", linewidth=0.7, linestyle=":")
    finite = np.append(values[np.isfinite(values)], 1)
    low, high = finite.min(), finite.max()
    logarithmic = low > 0 and high > 12
    number_axis(axes, log=logarithmic)
    axes.set_ylim((max(low, 1e-3) / 2, 3 * high) if logarithmic else (min(0.6 * low, 1.1 * low), 1.35 * high))


def _reports(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].groupby("series", sort=False)
    figure, grid = panels(len(parts), size=(WIDTH, 2), sharex=True)
    for (series, table), axes in zip(parts, grid, strict=True):
        days = 1 if series in READINGS else table["days"].clip(lower=1)  # A reading is a mean already.
        dates, daily = table["date"], table[["reported", "expected", "q05", "q95"]].div(days, axis=0)
        axes.plot(dates, daily["expected"], color=BLUE, linewidth=1.4, label="expected")
        band(axes, dates, daily["q05"], daily["q95"])
        if "completeness" in table:
            # Unfinished counts are also drawn scaled up, so that their fall is not taken for the epidemic's.
            share = table["completeness"].where(table["completeness"] > _LEAST_COMPLETE)
            if (share < 1 - _LEAST_COMPLETE).any():
                axes.plot(dates, daily["expected"] / share, "--", color=ORANGE, label="once all are in")
        unseen = table.get("non_detects", 0 * table["days"]) > 0
        dots(axes, dates, daily["reported"].mask(unseen), "reported")
        if unseen.any():
            axes.plot(dates, daily["reported"].where(unseen), "kv", ms=3, mfc="none", label="not detected")
        axes.set_title(fit.series_titles[str(series)])
        if series == "concentration":  # It scatters by a factor, and its outliers would flatten the rest.
            number_axis(axes, log=True)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        else:
            number_axis(axes)
            axes.set_ylim(bottom=0)
    return figure


def _fractions(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].dropna(subset="fraction").groupby("series", sort=False)
    figure, grid = panels(len(parts), size=(WIDTH, 1.7), sharex=True)
    for (series, table), axes in zip(parts, grid, strict=True):
        axes.plot(table["date"], table["fraction"] / table["fraction"].mean(), color=BLUE, linewidth=1.4)
        axes.axhline(1, color="black", linewidth=0.7, linestyle=":")
        axes.set_title(f"{fit.series_titles[str(series)]}, for each infection, relative to its mean")
    return figure


def _residuals(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].dropna(subset="residual").groupby("series", sort=False)
    figure, grid = panels(len(parts), size=(WIDTH, 1.7), sharex=True)
    for (series, table), axes in zip(parts, grid, strict=True):
        dates = table["date"].reset_index(drop=True)
        dots(axes, dates, table["residual"], None)
        for level, dashes in ((-2, ":"), (0, "-"), (2, ":")):
            axes.axhline(level, color="black", linewidth=0.7, linestyle=dashes)
        shade(axes, spans(dates, table["missed"].astype(int)), "the curves missed something", ORANGE)
        axes.set_title(f"{fit.series_titles[str(series)]}: residuals, in standard deviations")
    return figure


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
    return figure
