"""What every figure shares. Figures are built without pyplot, so they leave no global state."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from io import BytesIO
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#E69F00"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, "#000000")
GREY = "#555555"
# Lines that differ in colour differ in these too, for a page in black and white.
DASHES = ("-", "--", "-.", ":")
# By the percent that a forecast's or nowcast's band holds, its opacity.
FAN_BANDS = {90: 0.18, 50: 0.35}
# Inches: the width of a printed page's text.
WIDTH = 7.2
# A result's figures by file name, each drawn only when it is called.
Drawings = dict[str, Callable[[], Figure]]

_BELOW: Any = "outside lower center"
_RC: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    # A fixed height spares matplotlib a search that takes a fifth of the drawing time.
    "axes.titley": 1.0,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "svg.hashsalt": "pinn-sir",
    # Labels come from users' files, where a dollar sign is only a dollar sign.
    "text.parse_math": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are built, and saved, inside this."""
    with mpl.rc_context(_RC):
        yield


class ShownFigure(Figure):
    """A notebook shows a plain Figure as an image only once pyplot has been set up."""

    @house_style()
    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its two-dimensional array of axes."""
    figure = ShownFigure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def panels(
    count: int, across: int = 1, *, size: tuple[float, float], margin: float = 0.8, **shared: Any
) -> tuple[Figure, Any]:
    """A figure of `count` panels, and a flat array of them. `size` is of one row, to which `margin` adds."""
    rows = math.ceil(count / across)
    figure, grid = new_figure(rows, min(count, across), size=(size[0], margin + rows * size[1]), **shared)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, grid.flat[:count]


def pages(stem: str, items: Any, most: int) -> dict[str, Any]:
    """The items, `most` to a page, by file name: ranking, ranking_2 and so on."""
    return {
        f"{stem}_{1 + first // most}" if first else stem: items[first : first + most]
        for first in range(0, len(items), most)
    }


@house_style()
def finished(draw: Callable[[], Figure]) -> Figure:
    """Draw a figure, and give it our date axes and one legend below, unless it has set its own."""
    figure = draw()
    for axes in figure.axes:
        if type(axes.xaxis.get_major_locator()) is mdates.AutoDateLocator:
            date_axis(axes)
    if not figure.legends:
        legend_below(figure)
    return figure


def band(
    axes: Axes, x: Any, low: Any, high: Any, colour: str = BLUE, alpha: float = 0.2, **more: Any
) -> None:
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, **more)


def curve(
    axes: Axes, table: Any, name: str, label: str | None = None, colour: str = BLUE, dashes: str = "-"
) -> None:
    """A column by date, in its 90% band if the table has one. The band of I_net is I_q05 to I_q95."""
    axes.plot(table["date"], table[name], dashes, color=colour, linewidth=1.4, label=label)
    stem = name.removesuffix("_net")
    if f"{stem}_q05" in table:
        band(axes, table["date"], table[f"{stem}_q05"], table[f"{stem}_q95"], colour)


def dots(axes: Axes, dates: Any, values: Any, label: str | None) -> None:
    size = 2.6 if len(dates) < 150 else 1.1
    axes.plot(dates, values, "o", color="black", markersize=size, markeredgewidth=0, label=label)


def shade(axes: Axes, spans: Iterable[tuple[Any, Any]], label: str, colour: str = GREY) -> None:
    """Mark runs of days, each given by its first and last. The hatching shows in black and white too."""
    half_day = timedelta(hours=12)
    for first, last in spans:
        shading: dict[str, Any] = {"facecolor": (colour, 0.1), "edgecolor": (colour, 0.3), "hatch": "//"}
        axes.axvspan(first - half_day, last + half_day, label=label, linewidth=0, **shading)


def shortened(label: str, most: int) -> str:
    """Both ends of a long label, since a lag, a code or a number stands at its end."""
    half = most // 2
    return label if len(label) <= most else f"{label[:half]}…{label[1 - half :]}"


def legend_below(figure: Figure, columns: int = 5) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc=_BELOW, ncols=min(len(entries), columns))


def date_axis(axes: Axes, most_ticks: int = 7) -> None:
    locator = _DateTicks(minticks=most_ticks // 2, maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(_TwoLineDates())


class _DateTicks(mdates.AutoDateLocator):
    """Remembers its answer, for which matplotlib asks each panel a dozen times."""

    _view: tuple[float, ...] = ()

    def __call__(self) -> Any:
        view = tuple(self.axis.get_view_interval()) if self.axis else ()
        if view != self._view:
            self._view, self._ticks = view, super().__call__()
        return self._ticks


class _TwoLineDates(Formatter):
    """Days or months, and below them the month or year wherever it changes."""

    def __call__(self, value: float, position: int | None = None) -> str:
        return f"{mdates.num2date(value):%Y-%m-%d}"

    def format_ticks(self, values: Any) -> list[str]:
        dates = mdates.num2date(values)
        by_day, by_month = any(date.day > 1 for date in dates), any(date.month > 1 for date in dates)
        start = min(self.axis.get_view_interval()) if self.axis else -math.inf
        labels: list[str] = []
        last: Any = None
        for value, date in zip(values, dates, strict=True):
            if value < start or date.hour or date.minute:
                labels.append("")
                continue
            year = f"{date.year}" if last is None or date.year != last.year else ""
            if by_day:
                month = f"{date:%b} {year}".strip() if year or date.month != last.month else ""
                labels.append(f"{date.day}\n{month}")
            else:
                labels.append(f"{date:%b}\n{year}" if by_month else year)
            last = date
        return labels


def number_axis(axes: Axes, *, log: bool = False) -> None:
    """Plain numbers on the y axis. A log axis needs them, since its own labels are mathtext."""
    if log:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(FuncFormatter(_plain_number))


def people_on_x(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.xaxis.set_major_formatter(FuncFormatter(_plain_number))


def _plain_number(value: float, _position: int | None) -> str:
    return f"{value:.10f}".rstrip("0") if 1e-8 <= abs(value) < 1e-4 else f"{value:,.10g}"
