"""Figures of what a fit missed, and of what else it learned."""

from matplotlib.figure import Figure

from pinn_sir.pinn.results.support import spans
from pinn_sir.reporting.figures.fit_tables import FitTables
from pinn_sir.reporting.style import ORANGE, WIDTH, dots, new_figure, shade


def residuals(fit: FitTables) -> Figure:
    parts = fit.tables["reports"].dropna(subset="residual").groupby("series", sort=False)
    figure, grid = new_figure(len(parts), size=(WIDTH, 0.9 + 1.7 * len(parts)), sharex=True)
    for (series, table), axes in zip(parts, grid[:, 0], strict=True):
        dates = table["date"].reset_index(drop=True)
        dots(axes, dates, table["residual"], None)
        for level, dashes in ((-2, ":"), (0, "-"), (2, ":")):
            axes.axhline(level, color="black", linewidth=0.7, linestyle=dashes)
        shade(axes, spans(dates, table["missed"].astype(int)), "the curves missed something", ORANGE)
        axes.set_title(f"{fit.series_titles[str(series)]}: residuals, in standard deviations")
    return figure
