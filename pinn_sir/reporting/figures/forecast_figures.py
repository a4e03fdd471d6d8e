"""Fan charts, backtests and the test of the echo state networks."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter
from numpy.typing import ArrayLike

from pinn_sir.data.text import labelled
from pinn_sir.forecasting.backtest import Backtest
from pinn_sir.forecasting.forecast import Forecast
from pinn_sir.forecasting.quantiles import MEDIAN, interval, wide
from pinn_sir.forecasting.scores import over_locations
from pinn_sir.forecasting.targets import WEEK, main_target
from pinn_sir.reporting.style import (
    BLUE,
    FAN_BANDS,
    GREY,
    ORANGE,
    Drawings,
    band,
    new_figure,
    number_axis,
    panels,
    shortened,
)

_TITLES = {
    "active": "Active cases",
    "deaths": "Deaths so far",
    "weekly_share": "Share in the last seven days",
    "weekly_concentration": "Mean concentration in the last seven days",
}
_SPANS = {"new": "a day", "weekly": "in the last seven days", "period": "in the last reporting period"}
# The days of reports that are shown before a forecast.
_HISTORY = 6 * WEEK
_MOST_PANELS = 120
# What the labels of one row of small panels have room for.
_ROW_CHARACTERS = 184
# Beyond this ratio of a chart's top to its typical value, a linear axis would hide the reports.
_LINEAR_RANGE = 12


def forecast_figures(result: Forecast) -> Drawings:
    figures: Drawings = {"forecast": partial(regions_forecast_chart if result.several else fan_chart, result)}
    if result.rates is not None and not result.several:
        figures["rates"] = partial(echo_chart, result.rates)
    return figures


def backtest_figures(result: Backtest) -> Drawings:
    several = result.observed.index.nlevels > 1
    figures: Drawings = {"backtest": partial(regions_backtest_chart if several else backtest_chart, result)}
    if result.target:
        figures["scores"] = partial(score_chart, over_locations(result.scores, "baseline"), result.target)
    return figures


def fan_chart(result: Forecast) -> Figure:
    """A panel for each target of one forecast."""
    names, quantiles = wide(result.table)
    targets, origin = names["target"].unique(), names["reference_date"].iloc[0]
    (expected,) = result.expected.values()
    shown = result.observed.loc[origin - pd.Timedelta(days=_HISTORY) : names["target_end_date"].max()]
    figure, grid = panels(len(targets), size=(8, 2.2), sharex=True)
    for axes, target in zip(grid, targets, strict=True):
        rows = (names["target"] == target).to_numpy()
        _fan(axes, names.loc[rows, "target_end_date"], quantiles[rows])
        reports = shown[target].dropna()
        axes.plot(reports[:origin], ".", color="black", markersize=4, label="Reported")
        final = expected.reindex(index=reports.index, columns=[target])[target]
        final = final[(final - reports).abs() > 0.02 * final]
        if len(final):
            axes.plot(final, "o", color=GREY, fillstyle="none", markersize=3, label="With late reports")
        if reports.index.max() > origin:
            axes.plot(
                reports[reports.index > origin], ".", color=ORANGE, markersize=4, label="Reported later"
            )
        axes.axvline(origin, color=GREY, linewidth=0.7)
        _count_axes(axes, target, reports)
    place = _place(result, names["location"].iloc[0])
    figure.suptitle(f"{place}: {names['model_id'].iloc[0]} forecast from {origin:%Y-%m-%d}")
    return figure


def backtest_chart(result: Backtest) -> Figure:
    """The first two weeks of each forecast, over what was reported."""
    table, observed, forecaster = result.table, result.observed, result.forecaster
    near = (table["horizon"] <= 2 * WEEK) | table["target"].str.startswith("period_")
    names, quantiles = wide(table[(table["model_id"] == forecaster) & near])
    targets = [target for target in names["target"].unique() if not target.startswith("new_")]
    targets = [target for target in targets if observed[target].notna().any()] or targets
    shown = observed.loc[
        names["reference_date"].min() - pd.Timedelta(weeks=2) : names["target_end_date"].max()
    ]
    figure, grid = panels(len(targets), size=(10, 2.8), sharex=True)
    for axes, target in zip(grid, targets, strict=True):
        for _, rows in names[names["target"] == target].groupby("reference_date"):
            _fan(axes, rows["target_end_date"], quantiles[rows.index], strength=0.7)
        reports = shown[target].dropna()
        axes.plot(reports, color="black", linewidth=1, label="Reported")
        _count_axes(axes, target, reports)
    place = _place(result, names["location"].iloc[0])
    figure.suptitle(f"{place}: {forecaster} forecasts over what was reported")
    return figure


def regions_forecast_chart(result: Forecast) -> Figure:
    labels = {}
    for row in result.outlook().itertuples():
        chance = "in doubt" if row.doubt else f"{row.chance_of_rise:.0%}"
        labels[row.location] = f"{_place(result, row.location)}: {chance}"
    rows = result.table[result.table["target"] == result.target]
    figure = _grid(rows, result.observed[result.target], labels, 2 * _HISTORY)
    figure.suptitle(
        f"{_title(result.target)}: {result.forecaster} forecasts from {result.reference_date:%Y-%m-%d}, "
        "by the chance of a rise within a week"
    )
    return figure


def regions_backtest_chart(result: Backtest) -> Figure:
    own = result.table[result.table["model_id"] == result.forecaster]
    target = result.target or str(main_target(own["target"].unique()))
    days = min(2 * WEEK, own["horizon"].max())
    rows = own[(own["target"] == target) & (own["horizon"] == days)]
    labels = {location: _place(result, location) for location in rows["location"].unique()}
    figure = _grid(rows, result.observed[target], labels, WEEK)
    figure.suptitle(f"{_title(target)}: {result.forecaster} forecasts made {days} days before")
    return figure


def _grid(table: pd.DataFrame, reports: pd.Series, labels: dict[str, str], history: int) -> Figure:
    """A small panel a location, from zero to its own top. They share one axes, which draws far faster."""
    names, quantiles = wide(table)
    first = names["reference_date"].min() - pd.Timedelta(days=history)
    last = names["target_end_date"].max()
    shown = list(labels)[:_MOST_PANELS]
    columns = min(int(np.ceil(np.sqrt(len(shown)))), 8)
    lines = -(-len(shown) // columns)
    figure, ((axes,),) = new_figure(size=(11, 1.2 + 8 * lines / max(columns, 3)))
    for place, location in enumerate(shown):
        left, bottom = place % columns, -(place // columns)
        rows = (names["location"] == location).to_numpy()
        known = reports.get(location, reports.iloc[:0].droplevel(0)).loc[first:last].dropna()
        top = max(known.to_numpy().max(initial=0), interval(quantiles[rows], 50)[1].max()) * 1.25 or 1
        dates = pd.DatetimeIndex(names.loc[rows, "target_end_date"])
        x, x_known = (
            left + 0.9 * ((days - first) / (last - first)).to_numpy() for days in (dates, known.index)
        )
        heights = bottom + 0.75 * np.minimum(quantiles[rows] / top, 1)
        # No line may cross a pause between seasons.
        breaks = np.flatnonzero((dates[1:] - dates[:-1]).days > 8 * WEEK) + 1
        _fan(axes, np.insert(x, breaks, np.nan), np.insert(heights, breaks, np.nan, axis=0))
        axes.plot(x_known, bottom + 0.75 * known / top, color="black", linewidth=0.9, label="Reported")
        axes.plot([left, left + 0.9], [bottom, bottom], color=GREY, linewidth=0.5)
        label = shortened(labels[location], _ROW_CHARACTERS // columns)
        axes.text(left, bottom + 0.78, label, fontsize=8, in_layout=False)
        scale = f"{top:,.0f}" if top >= 10 else f"{top:.2g}"
        axes.text(left, bottom + 0.75, scale, fontsize=6, color=GREY, va="top", in_layout=False)
    axes.set(xlim=(0, columns), ylim=(0.95 - lines, 0.95))
    axes.set_axis_off()
    left_out = f" The first {len(shown)} of {len(labels)} are shown." if len(shown) < len(labels) else ""
    axes.set_title(
        f"Each runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}, and from 0 to the grey number.{left_out}"
    )
    return figure


def score_chart(scores: pd.DataFrame, target: str) -> Figure:
    figure, ((skill, coverage),) = new_figure(1, 2, size=(9, 3.6), sharex=True)
    for name, rows in scores[scores["target"] == target].groupby("model_id"):
        skill.plot(rows["horizon"], rows["relative_wis"], ".-", label=name)
        coverage.plot(rows["horizon"], rows["coverage_90"], ".-")
    skill.set(title="WIS as a ratio to the baseline's (lower is better)", xlabel="Days ahead", ylim=(0, None))
    coverage.set(title="Reports inside the 90% interval", xlabel="Days ahead", ylim=(0, 1.03))
    coverage.axhline(0.9, color=GREY, linestyle="--", linewidth=0.8)
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    coverage.xaxis.set_major_locator(MultipleLocator(WEEK * np.ceil(scores["horizon"].max() / WEEK / 8)))
    figure.suptitle(_title(target))
    return figure


def echo_chart(rates: pd.DataFrame) -> Figure:
    """The difference rates and the rebuilt I, one step ahead and running freely."""
    titles = {"beta": "Transmission rate β, per day", "gamma": "Removal rate γ, per day", "I": "Rebuilt I"}
    names = [name for name in titles if f"{name}_free" in rates]
    figure, grid = panels(len(names), size=(8, 2.2), sharex=True)
    for axes, name in zip(grid, names, strict=True):
        axes.plot(rates["date"], rates[name], ".", color="black", markersize=3, label="From the reports")
        axes.plot(rates["date"], rates[f"{name}_one_step"], color=BLUE, label="One step ahead")
        axes.plot(rates["date"], rates[f"{name}_free"], color=ORANGE, label="Running freely")
        axes.set_title(titles[name])
    number_axis(grid[-1], log=bool((rates["I"] > 0).all()))
    figure.suptitle("Echo state networks on the days after their training")
    return figure


def _place(result: Forecast | Backtest, location: str) -> str:
    return labelled(location, result.names.get(location))


def _title(target: str) -> str:
    span, _, counted = target.partition("_")
    return _TITLES.get(target, f"New {counted} {_SPANS[span]}" if span in _SPANS else target.capitalize())


def _fan(axes: Axes, dates: ArrayLike, quantiles: np.ndarray, strength: float = 1.0) -> None:
    # A single day has no width to fill.
    days = np.asarray(dates)
    if len(days) == 1:
        days = days + (
            np.array([-6, 6], "timedelta64[h]") if days.dtype.kind == "M" else np.array([-0.01, 0.01])
        )
    rows = np.broadcast_to(quantiles, (len(days), quantiles.shape[1]))
    for percent, alpha in FAN_BANDS.items():
        band(axes, days, *interval(rows, percent), alpha=alpha * strength, label=f"{percent}% interval")
    axes.plot(days, rows[:, MEDIAN], color=BLUE, linewidth=1.2, label="Median")


def _count_axes(axes: Axes, target: str, reports: pd.Series) -> None:
    axes.set_title(_title(target))
    log = reports.min() > 0 and axes.get_ylim()[1] > _LINEAR_RANGE * reports.median()
    number_axis(axes, log=log)
    if log:
        axes.set_ylim(bottom=max(axes.dataLim.minposy, reports.min() / 10))
    elif target != "deaths":
        axes.set_ylim(bottom=0)
