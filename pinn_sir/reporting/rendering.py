"""Turn figures into the contents of files. This is most of what a short command does."""

import warnings
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pinn_sir.cores import in_forks
from pinn_sir.reporting.fonts import pdf_fonts, supply_fonts
from pinn_sir.reporting.plots import Rendered
from pinn_sir.reporting.style import Drawings, date_axis, house_style, new_figure

_DPI = 200
# The processes that draw figures at the same time.
_MOST_FORKS = 4
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def render_all(drawings: Drawings, endings: list[str]) -> dict[str, Rendered]:
    """The figures are drawn in forks, so they must not use torch."""

    def render_one(name: str) -> Rendered:
        figure = drawings[name]()
        undrawable = supply_fonts(figure)
        return Rendered({ending: render(figure, ending) for ending in endings}, undrawable)

    rendered = dict(in_forks(render_one, drawings, _MOST_FORKS))
    return {name: rendered[name] for name in drawings}


@house_style()
def render(figure: Figure, ending: str = "png") -> bytes:
    """The figure as a file's content: png, pdf or svg. The same figure always gives the same bytes."""
    image = BytesIO()
    with warnings.catch_warnings():
        # `supply_fonts` reports these once, in the run's own warnings.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        _settle(figure)
        with pdf_fonts(figure):
            figure.savefig(image, format=ending, dpi=_DPI, **_SAVE_OPTIONS[ending])
    return image.getvalue()


def _settle(figure: Figure) -> None:
    """Lay the figure out once for all formats. With an engine, even a spent one, each save draws twice."""
    if engine := figure.get_layout_engine():
        # At the PNG's resolution and on its canvas, so that each label is measured once.
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure)
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if not axis.get_label_text():
                    axis.set_label_coords(0.5, 0.5)  # Spares measuring every tick for an empty label.
        engine.execute(figure)
        figure.set_layout_engine(None)


def warm_up() -> None:
    """Do what only a process's first figure must: import the back ends, and load the fonts."""
    with house_style():
        figure, ((axes,),) = new_figure(size=(2, 1.5))
        axes.plot(np.arange("2020-01", "2020-04", dtype="datetime64[M]"), [0, 1, 2], label="β")
        axes.legend()
        date_axis(axes)
    for ending in ("png", "pdf"):
        render(figure, ending)
