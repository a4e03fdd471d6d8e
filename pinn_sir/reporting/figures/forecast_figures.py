"""Fan charts, backtests and the test of the echo state networks."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator, PercentFormatter

from pinn_sir.forecasting.backtest import Backtest
from pinn_sir.forecasting.forecast import Forecast
from pinn_sir.forecasting.quantiles import MEDIAN, interval, wide
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.reporting.style import (
    BLUE,
    GREY,
    ORANGE,
    Drawings,
    band,
    date_axis,
    legend_below,
    new_figure,
    number_axis,
)

TITLES = {
    "new_cases": "New cases a day",
    "weekly_cases": "New cases in the last seven days",
    "active": "Active cases",
    "deaths": "Deaths so far",
}
_BANDS = {90: 0.18, 50: 0.35}
_HISTORY = 6 * WEEK
# Beyond this ratio of a chart's top to its typical value, a linear axis would hide the reports.
_LINEAR_RANGE = 12


def forecast_figures(result: Forecast) -> Drawings:
    figures: Drawings = {"forecast": partial(fan_chart, result.table, result.observed)}
    return figures if result.rates is None else figures | {"rates": partial(echo_chart, result.rates)}


def backtest_figures(result: Backtest) -> Drawings:
    figures: Drawings = {
        "backtest": partial(backtest_chart, result.table, result.observed, result.forecaster)
    }
    return (
        figures | {"scores": partial(score_chart, result.scores, result.target)} if result.target else figures
    )


def fan_chart(table: pd.DataFrame, observed: pd.DataFrame) -> Figure:
    """A panel for each target of one forecast."""
    names, quantiles = wide(table)
    targets, origin = names["target"].unique(), names["reference_date"].iloc[0]
    shown = observed.loc[origin - pd.Timedelta(days=_HISTORY) : names["target_end_date"].max()]
    figure, panels = new_figure(len(targets), size=(8, 0.8 + 2.2 * len(targets)), sharex=True)
    for axes, target in zip(panels[:, 0], targets, strict=True):
        rows = (names["target"] == target).to_numpy()
        _fan(axes, names.loc[rows, "target_end_date"], quantiles[rows])
        reports = shown[target].dropna()
        axes.plot(reports[:origin], ".", color="black", markersize=4, label="Reported")
        if reports.index.max() > origin:
            axes.plot(
                reports[reports.index > origin], ".", color=ORANGE, markersize=4, label="Reported later"
            )
        axes.axvline(origin, color=GREY, linewidth=0.7)
        _count_axes(axes, target, reports)
    figure.suptitle(
        f"{names['location'].iloc[0]}: {names['model_id'].iloc[0]} forecast from {origin:%Y-%m-%d}"
    )
    legend_below(figure)
    return figure


def backtest_chart(table: pd.DataFrame, observed: pd.DataFrame, forecaster: str) -> Figure:
    """The first two weeks of each forecast, over what was reported."""
    names, quantiles = wide(table[(table["model_id"] == forecaster) & (table["horizon"] <= 2 * WEEK)])
    targets = [target for target in names["target"].unique() if target != "new_cases"]
    shown = observed.loc[
        names["reference_date"].min() - pd.Timedelta(weeks=2) : names["target_end_date"].max()
    ]
    figure, panels = new_figure(len(targets), size=(10, 0.8 + 2.8 * len(targets)), sharex=True)
    for axes, target in zip(panels[:, 0], targets, strict=True):
        for _, rows in names[names["target"] == target].groupby("reference_date"):
            _fan(axes, rows["target_end_date"], quantiles[rows.index], strength=0.7)
        reports = shown[target].dropna()
        axes.plot(reports, color="black", linewidth=1, label="Reported")
        _count_axes(axes, target, reports)
    figure.suptitle(f"{names['location'].iloc[0]}: {forecaster} forecasts over what was reported")
    legend_below(figure)
    return figure


def score_chart(scores: pd.DataFrame, target: str) -> Figure:
    figure, panels = new_figure(1, 2, size=(9, 3.6), sharex=True)
    skill, coverage = panels[0]
    for name, rows in scores[scores["target"] == target].groupby("model_id"):
        skill.plot(rows["horizon"], rows["relative_wis"], ".-", label=name)
        coverage.plot(rows["horizon"], rows["coverage_90"], ".-")
    skill.set(title="WIS as a ratio to the baseline's (lower is better)", xlabel="Days ahead", ylim=(0, None))
    coverage.set(title="Reports inside the 90% interval", xlabel="Days ahead", ylim=(0, 1.03))
    coverage.axhline(0.9, color=GREY, linestyle="--", linewidth=0.8)
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    coverage.xaxis.set_major_locator(MultipleLocator(WEEK * np.ceil(scores["horizon"].max() / WEEK / 8)))
    figure.suptitle(TITLES[target])
    legend_below(figure)
    return figure


def echo_chart(rates: pd.DataFrame) -> Figure:
    """The difference rates and the rebuilt I, one step ahead and running freely."""
    titles = {"beta": "Transmission rate β, per day", "gamma": "Removal rate γ, per day", "I": "Rebuilt I"}
    names = [name for name in titles if f"{name}_free" in rates]
    figure, panels = new_figure(len(names), size=(8, 0.8 + 2.2 * len(names)), sharex=True)
    for axes, name in zip(panels[:, 0], names, strict=True):
        axes.plot(rates["date"], rates[name], ".", color="black", markersize=3, label="From the reports")
        axes.plot(rates["date"], rates[f"{name}_one_step"], color=BLUE, label="One step ahead")
        axes.plot(rates["date"], rates[f"{name}_free"], color=ORANGE, label="Running freely")
        axes.set_title(titles[name])
        date_axis(axes)
    number_axis(panels[-1, 0], log=bool((rates["I"] > 0).all()))
    figure.suptitle("Echo state networks on the days after their training")
    legend_below(figure)
    return figure


def _fan(axes: Axes, dates: pd.Series, quantiles: np.ndarray, strength: float = 1.0) -> None:
    # A single day has no width to fill.
    days = dates.to_numpy() if len(dates) > 1 else dates.to_numpy() + np.array([-6, 6], "timedelta64[h]")
    rows = np.broadcast_to(quantiles, (len(days), quantiles.shape[1]))
    for percent, alpha in _BANDS.items():
        band(axes, days, *interval(rows, percent), alpha=alpha * strength, label=f"{percent}% interval")
    axes.plot(days, rows[:, MEDIAN], color=BLUE, linewidth=1.2, label="Median")


def _count_axes(axes: Axes, target: str, reports: pd.Series) -> None:
    axes.set_title(TITLES[target])
    date_axis(axes)
    log = reports.min() > 0 and axes.get_ylim()[1] > _LINEAR_RANGE * reports.median()
    number_axis(axes, log=log)
    if log:
        axes.set_ylim(bottom=max(axes.dataLim.minposy, reports.min() / 10))
    elif target != "deaths":
        axes.set_ylim(bottom=0)
