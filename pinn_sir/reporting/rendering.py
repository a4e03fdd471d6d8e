"""Turn figures into the contents of files. This is most of what a short command does."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from io import BytesIO
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pinn_sir.cores import on_a_spare_core
from pinn_sir.reporting.fonts import pdf_fonts, supply_fonts
from pinn_sir.reporting.style import house_style

_DPI = 200
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}
# A figure's files by ending, and the characters in it that no font could draw.
Rendered = tuple[dict[str, bytes], set[str]]


def render_all(figures: Mapping[str, Figure], endings: list[str]) -> dict[str, Rendered]:
    def render_each(names: list[str]) -> dict[str, Rendered]:
        undrawable = {name: supply_fonts(figures[name]) for name in names}
        return {
            name: ({end: render(figures[name], end) for end in endings}, undrawable[name]) for name in names
        }

    names = list(figures)
    if len(names) < 2:
        return render_each(names)
    with on_a_spare_core(lambda: render_each(names[1::2])) as others:
        rendered = render_each(names[::2]) | others()
    return {name: rendered[name] for name in names}


@house_style()
def render(figure: Figure, ending: str = "png") -> bytes:
    """The figure as a file's content: png, pdf or svg. The same figure always gives the same bytes."""
    image = BytesIO()
    with warnings.catch_warnings():
        # `supply_fonts` reports these once, in the run's own warnings.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        _settle(figure)
        with pdf_fonts(figure) if ending == "pdf" else nullcontext():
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
                    axis.set_label_coords(0.5, 0.5)  # Or every tick is measured to place an empty label.
        engine.execute(figure)
        figure.set_layout_engine(None)
