"""Figures of a regression."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from pinn_sir.classical.regression import Regression
from pinn_sir.reporting.style import (
    BLUE,
    GREY,
    ORANGE,
    Drawings,
    ShownFigure,
    new_figure,
    number_axis,
    shortened,
)

_SPLITS = {"train": (BLUE, "training days"), "test": (ORANGE, "held-out days")}
# The figure of pairs shows this many columns: the target, and the terms most correlated with it.
_MOST_PAIRED = 6
# The correlations are written in their cells for up to this many columns.
_MOST_ANNOTATED = 14
# Characters.
_LONGEST_LABEL = 24


def regression_figures(result: Regression) -> Drawings:
    return {
        "regression_fit": lambda: _fit(result),
        "residuals": lambda: _residuals(result.predictions),
        "correlations": lambda: _correlations(result.design),
        "pairs": lambda: _pairs(result.design, result.predictions["split"].to_numpy()),
    }


def _fit(result: Regression) -> Figure:
    figure, ((axes,),) = new_figure(size=(9, 3.8))
    table = result.predictions
    axes.plot(table["date"], table["observed"], color=GREY, linewidth=1, label="observed")
    for score in result.scores.itertuples():
        (colour, label), part = _SPLITS[score.split], table[table["split"] == score.split]
        label += f": R² {score.r2:.3f}"
        axes.plot(part["date"], part["predicted"], ".", color=colour, markersize=3, label=label)
    axes.set(title=f"{result.target}, observed and predicted", ylabel=result.target)
    number_axis(axes)
    return figure


def _residuals(table: pd.DataFrame) -> Figure:
    figure, grid = new_figure(1, 3, size=(11, 3.4), sharey=True, width_ratios=(3, 2, 1))
    by_date, by_prediction, spread = grid[0]
    bins = np.histogram_bin_edges(table["residual"], 30)
    for split, part in reversed(list(table.groupby("split"))):
        colour, label = _SPLITS[split]
        by_date.plot(part["date"], part["residual"], ".", color=colour, markersize=3, label=label)
        by_prediction.plot(part["predicted"], part["residual"], ".", color=colour, markersize=3)
        spread.hist(part["residual"], bins, orientation="horizontal", color=colour, alpha=0.6)
    for axes in grid[0]:
        axes.axhline(0, color=GREY, linewidth=0.8)
    by_date.set(title="Residuals", ylabel="Observed less predicted")
    by_prediction.set_xlabel("Predicted")
    by_prediction.xaxis.set_major_locator(MaxNLocator(4))
    spread.set_xlabel("Days")
    number_axis(by_date)
    return figure


def _correlations(design: pd.DataFrame) -> Figure:
    matrix, names = design.corr().to_numpy(), [shortened(name, _LONGEST_LABEL) for name in design]
    side = min(3 + 0.45 * len(names), 12)
    figure, ((axes,),) = new_figure(size=(side + 1, side))
    figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.8)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set_title("Correlations")
    axes.grid(False)
    for (row, column), value in np.ndenumerate(matrix) if len(names) <= _MOST_ANNOTATED else ():
        text = f"{value:.2f}" if np.isfinite(value) else "-"
        colour = "white" if abs(value) > 0.6 else "black"
        axes.text(column, row, text, ha="center", va="center", size=8, color=colour)
    return figure


def _pairs(design: pd.DataFrame, split: np.ndarray) -> Figure:
    closest = design.corr().iloc[0].abs().fillna(0).nlargest(_MOST_PAIRED).index
    names = [name for name in design if name in closest or name == design.columns[0]]
    side = 1.5 + 1.4 * len(names)
    figure = ShownFigure(figsize=(side, side), layout="constrained")
    grid = figure.add_gridspec(len(names), len(names))
    for row, column in np.transpose(np.tril_indices(len(names))).tolist():
        axes, x, y = figure.add_subplot(grid[row, column]), design[names[column]], design[names[row]]
        if row == column:
            axes.hist(x, 20, color=GREY, alpha=0.6)
        for name, (colour, _) in _SPLITS.items() if row != column else ():
            axes.plot(x[split == name], y[split == name], ".", color=colour, markersize=2)
        for axis, values, outer in (
            (axes.xaxis, x, row == len(names) - 1),
            (axes.yaxis, y, column == 0 < row),
        ):
            axis.set_major_locator(MaxNLocator(2))
            axis.set_label_text(shortened(values.name, _LONGEST_LABEL) if outer else "", size=8)
            if not outer:
                axis.set_ticks([])
            elif values.abs().max() >= 1e4:
                axis.set_major_formatter(EngFormatter(sep=""))
    figure.axes[0].set_title(shortened(names[0], _LONGEST_LABEL))
    return figure
