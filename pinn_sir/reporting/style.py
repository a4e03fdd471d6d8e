"""What every figure shares. Figures are built without pyplot, so they leave no global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, "#000000")
GREY = "#555555"

_RC: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": mpl.cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    # Labels come from users' files, where a dollar sign is only a dollar sign.
    "text.parse_math": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Use as a decorator on each function that builds a figure."""
    with mpl.rc_context(_RC):
        yield


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its two-dimensional array of axes."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def date_axis(axes: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def number_axis(axes: Axes, *, log: bool = False) -> None:
    """Plain numbers on the y axis. A log axis needs them, since its own labels are mathtext."""
    if log:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


@house_style()
def render(figure: Figure) -> bytes:
    """The figure as a PNG."""
    image = BytesIO()
    figure.savefig(image, format="png", dpi=200, pil_kwargs={"compress_level": 3})
    return image.getvalue()
