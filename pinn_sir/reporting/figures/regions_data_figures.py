"""The counts of many regions at a glance."""

import numpy as np
from matplotlib.figure import Figure

from pinn_sir.data.regions import Regions
from pinn_sir.data.settings import READINGS
from pinn_sir.reporting.figures.data_figures import draw_readings
from pinn_sir.reporting.style import BLUE, Drawings, date_axis, new_figure, number_axis

# The panels that fit on a page, and in a row.
_MOST_REGIONS = 60
_COLUMNS = 6


def regions_data_figures(regions: Regions) -> Drawings:
    return {"observations": lambda: _observations(regions)}


def _observations(regions: Regions) -> Figure:
    names = list(regions)[:_MOST_REGIONS]
    series = next(
        name
        for cases in regions.values()
        for name in ("confirmed", "admissions", "deaths", "active", *cases.readings, *cases.names)
        if cases.has(name) or name in cases.readings
    )
    columns = min(_COLUMNS, len(names))
    rows = -(-len(names) // columns)
    figure, axes = new_figure(rows, columns, size=(max(6, 2.2 * columns), 0.9 + 1.25 * rows), sharex=True)
    for name, panel in zip(names, axes.flat, strict=False):
        cases = regions[name]
        if series in cases.readings:
            draw_readings(panel, cases.readings[series], logarithmic=series == "concentration")
        else:
            number_axis(panel)
        start, end, counts = cases.increments(series)
        values = cases.series(series)[end] if series == "active" else counts / (end - start)
        # A line is broken where days are unreported.
        breaks = np.flatnonzero(start[1:] > end[:-1]) + 1
        panel.plot(
            cases.dates[np.insert(end, breaks, end[breaks])],
            np.insert(values, breaks, np.nan),
            color=BLUE,
            lw=1,
        )
        panel.set_title(name[:24])
        date_axis(panel, most_ticks=4)
    for empty in range(len(names), axes.size):
        axes.flat[empty].set_visible(False)
        axes.flat[empty - columns].tick_params(labelbottom=True)
    shown = f", in the first {len(names)} of {len(regions)} regions" if len(names) < len(regions) else ""
    unit = "people" if series == "active" else "as read" if series in READINGS else "change a day"
    figure.suptitle(f"{regions.name[:60]}: {series}, {unit}{shown}", x=0.01, ha="left")
    return figure
