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
from pinn_sir.reporting.figures import fit_checks
from pinn_sir.reporting.figures.fit_tables import FitTables
from pinn_sir.reporting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDTH,
    Drawings,
    band,
    date_axis,
    dots,
    legend_below,
    new_figure,
    number_axis,
    shade,
)

_GREEK = {"beta": "β", "gamma": "γ", "sigma": "σ", "mu": "μ", "rho": "ρ", "kappa": "κ", "theta": "θ"}
# A report that holds less than this share of its final count is not scaled up in a figure.
_LEAST_COMPLETE = 0.05


def fit_figures(fit: FitTables) -> Drawings:
    drawings = {"reproduction": _as_published, "rates": _rates}
    if fit.compartments:
        drawings["compartments"] = _compartments
    if (reports := fit.tables.get("reports")) is not None:
        drawings |= {"reproduction": _reproduction, "reports": _reports, "definitions": _definitions}
        checks = {"residual": fit_checks.residuals, "fraction": fit_checks.fractions}
        drawings |= {
            draw.__name__: draw for name, draw in checks.items() if name in reports.dropna(axis=1, how="all")
        }
    return {name: partial(_titled, draw, fit) for name, draw in drawings.items()} | fit_checks.of_laws(fit)


def _titled(draw: Callable[[FitTables], Figure], fit: FitTables) -> Figure:
    figure = draw(fit)
    figure.suptitle(fit.title, x=0.01, ha="left", fontsize=12)
    date_axis(figure.axes[-1])
    legend_below(figure)
    return figure


def _curve(
    axes: Axes,
    table: pd.DataFrame,
    name: str,
    colour: str,
    label: str | None,
    column: str | None = None,
    dashes: str = "-",
) -> None:
    axes.plot(table["date"], table[column or name], dashes, color=colour, linewidth=1.4, label=label)
    if f"{name}_q05" in table:
        band(axes, table["date"], table[f"{name}_q05"], table[f"{name}_q95"], colour)


def _compartments(fit: FitTables) -> Figure:
    names, curves = list(fit.compartments), fit.curves
    with_errors = any(curves[f"{name}_observed"].notna().any() for name in names)
    figure, grid = new_figure(len(names), 1 + with_errors, size=(WIDTH, 0.6 + 1.7 * len(names)), sharex=True)
    for name, row in zip(names, grid, strict=True):
        if not fit.compartments[name]:
            curves = curves.assign(**{f"{name}_observed": np.nan})
        observed = curves[f"{name}_observed"]
        _curve(row[0], curves, name, BLUE, "network", f"{name}_net")
        row[0].plot(
            curves["date"], curves[f"{name}_rk4"], "--", color=ORANGE, linewidth=1.2, label=fit.solver
        )
        if with_errors:
            dots(row[0], curves["date"], observed, "observed")
            _errors(row[1], curves, name)
        row[0].set_title(f"{name} (people)")
        number_axis(row[0])
    return figure


def _errors(axes: Axes, curves: pd.DataFrame, name: str) -> None:
    observed = curves[f"{name}_observed"].where(lambda counts: counts > 0)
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
    figure, grid = new_figure(len(learned) + 1, size=(WIDTH, 2.3 + 1.6 * len(learned)), sharex=True)
    for name, axes in zip(learned, grid[:, 0], strict=False):
        _curve(axes, curves, name, BLUE, None)
        axes.set_title(f"{_GREEK.get(name, name)}(t), per day")
        axes.set_ylim(bottom=0)
    last = grid[-1, 0]
    _curve(last, curves, "r_td", BLUE, None)
    fixed = ", ".join(f"{_GREEK.get(name, name)} = {value:g}" for name, value in fit.fixed.items())
    last.set_title("R_TD(t)" + (f", with {fixed} fixed" if fixed else ""))
    _threshold(last, curves["r_td"])
    return figure


def _reproduction(fit: FitTables) -> Figure:
    figure, ((axes,),) = new_figure(size=(WIDTH, 3.2))
    draw_effective_number(axes, fit.curves, None)
    return figure


def _definitions(fit: FitTables) -> Figure:
    figure, ((effective,), (growth,)) = new_figure(2, size=(WIDTH, 5), sharex=True)
    _draw_definitions(effective, growth, fit)
    return figure


def _as_published(fit: FitTables) -> Figure:
    figure, ((growth,), (effective,)) = new_figure(2, size=(WIDTH, 5), sharex=True)
    _draw_definitions(effective, growth, fit)
    return figure


def _draw_definitions(effective: Axes, growth: Axes, fit: FitTables) -> None:
    curves, cori = fit.curves, fit.tables.get("cori")
    draw_effective_number(effective, curves, "Rₜ")
    if cori is not None:
        effective.plot(cori["date"], cori["r_cori"], "-.", color=GREY, linewidth=1, label="Cori, 7 days")
    _curve(growth, curves, "rt_linear", GREEN, "1 + rT")
    _curve(growth, curves, "rt_exponential", ORANGE, "exp(rT)", dashes="--")
    growth.set_title(f"Rₜ from the mean growth rate r since the first day, T = {fit.serial_interval:g} days")
    _threshold(growth, pd.concat([curves["rt_linear"], curves["rt_exponential"]]))


def draw_effective_number(axes: Axes, curves: pd.DataFrame, name: str | None) -> None:
    _curve(axes, curves, "r_effective", BLUE, name)
    axes.set_title(
        "Effective reproduction number Rₜ" + (", with its 90% band" if "r_effective_q05" in curves else "")
    )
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
    figure, grid = new_figure(len(parts), size=(WIDTH, 0.8 + 2 * len(parts)), sharex=True)
    for (series, table), axes in zip(parts, grid[:, 0], strict=True):
        days = 1 if series in READINGS else table["days"].clip(lower=1)  # A reading is a mean already.
        daily = table[["reported", "expected", "q05", "q95"]].div(days, axis=0)
        daily = daily.rename(columns={"q05": "expected_q05", "q95": "expected_q95"}).assign(
            date=table["date"]
        )
        _curve(axes, daily, "expected", BLUE, "expected")
        if "completeness" in table:
            # Unfinished counts are also drawn scaled up, so that their fall is not taken for the epidemic's.
            share = table["completeness"].where(table["completeness"] > _LEAST_COMPLETE)
            if (share < 1 - _LEAST_COMPLETE).any():
                axes.plot(
                    daily["date"], daily["expected"] / share, "--", color=ORANGE, label="once all are in"
                )
        unseen = table.get("non_detects", 0 * table["days"]) > 0
        dots(axes, daily["date"], daily["reported"].mask(unseen), "reported")
        if unseen.any():
            axes.plot(
                daily["date"], daily["reported"].where(unseen), "kv", ms=3, mfc="none", label="not detected"
            )
        axes.set_title(fit.series_titles[str(series)])
        if series == "concentration":  # It scatters by a factor, and its outliers would flatten the rest.
            number_axis(axes, log=True)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        else:
            number_axis(axes)
            axes.set_ylim(bottom=0)
    return figure
