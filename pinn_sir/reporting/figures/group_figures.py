"""The figures of a fit of groups."""

from functools import partial
from itertools import cycle

from matplotlib.figure import Figure

from pinn_sir.dynamics.groups import ALL
from pinn_sir.reporting.figures.fit_figures import draw_effective_number, of_laws
from pinn_sir.reporting.figures.fit_tables import Tables
from pinn_sir.reporting.style import (
    BLUE,
    DASHES,
    WIDTH,
    Drawings,
    date_axis,
    dots,
    new_figure,
    number_axis,
    panels,
)

# Panels in a row.
_ACROSS = 3


def group_fit_figures(fit: Tables) -> Drawings:
    drawings = {"reproduction": _reproduction} | ({"reports": _reports} if "reports" in fit.tables else {})
    return {name: partial(draw, fit) for name, draw in drawings.items()} | of_laws(fit)


def _reproduction(fit: Tables) -> Figure:
    figure, ((overall,), (rates,)) = new_figure(2, size=(WIDTH, 5.2), sharex=True)
    tables = dict(iter(fit.tables["curves"].groupby("group", sort=False)))
    draw_effective_number(overall, tables.pop(ALL).reset_index(), of="groups")
    lines = []
    for table, dashes in zip(tables.values(), cycle(DASHES)):
        lines += rates.plot(table["date"], table[fit.transmission], dashes, linewidth=1.2)
    rates.set_title("Transmission rate per contact, by the group that is infected")
    low, high = rates.dataLim.intervaly
    number_axis(rates, log=high > 30 * low)
    handles, labels = overall.get_legend_handles_labels()
    figure.legend([*handles, *lines], [*labels, *tables], loc="outside lower center", ncols=5)
    return figure


def _reports(fit: Tables) -> Figure:
    groups = fit.tables["reports"].groupby("group", sort=False)
    figure, grid = panels(len(groups), _ACROSS, size=(WIDTH, 1.7))
    dates = fit.tables["curves"]["date"]
    for axes, (group, table) in zip(grid, groups, strict=True):
        table = table[table["series"] == table["series"].iloc[0]]
        daily = table[["reported", "expected"]].div(table["days"].clip(lower=1), axis=0)
        dots(axes, table["date"], daily["reported"], None)
        axes.plot(table["date"], daily["expected"], color=BLUE, linewidth=1)
        axes.set_title(group)
        axes.set(xlim=(dates.min(), dates.max()), ylim=(0, None))
        number_axis(axes)
        date_axis(axes, most_ticks=3)
    return figure
