"""Which figures each result has. The commands write them all, and `plot()` draws one."""

import re
from collections.abc import Collection
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from pinn_sir.errors import InputError
from pinn_sir.reporting import captions

# Matplotlib is imported only to draw, so that a command can print its result first.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pinn_sir.reporting.style import Drawings

# By a result's class, or a fit's kind: the function that lists its figures, main one first, and their
# captions. The functions are named, since some need torch.
_KINDS: dict[str, tuple[str, dict[str, str]]] = {
    "Backtest": ("forecast_figures.backtest_figures", captions.BACKTEST),
    "Cases": ("data_figures.data_figures", captions.CASES),
    "Comparison": ("comparison_figures.comparison_figures", captions.COMPARISON),
    "Counts": ("fit_figures.fit_figures", captions.COUNTS),
    "Estimate": ("estimation_figures.estimation_figures", captions.ESTIMATE),
    "Forecast": ("forecast_figures.forecast_figures", captions.FORECAST),
    "Group": ("group_figures.group_fit_figures", captions.GROUPS),
    "Levels": ("fit_figures.fit_figures", captions.LEVELS),
    "Nowcast": ("nowcast_figures.nowcast_figures", captions.NOWCAST),
    "Phases": ("phase_figures.phase_figures", captions.PHASES),
    "Region": ("regions_figures.regions_figures", captions.REGIONS),
    "Regions": ("data_figures.regions_data_figures", {}),
    "Regression": ("regression_figures.regression_figures", captions.REGRESSION),
    "Simulation": ("simulation_figures.simulation_figures", captions.SIMULATION),
}


class Rendered(NamedTuple):
    # By ending.
    files: dict[str, bytes]
    # The characters that no font could draw.
    undrawable: set[str]


def plot(result: object, name: str | None = None) -> "Figure":
    from pinn_sir.reporting.fonts import supply_fonts

    drawings, kind = list_drawings(result), type(result).__name__
    if name is None and drawings:
        name = next(iter(drawings))
    if name not in drawings:
        known = f"Choose from: {', '.join(drawings)}." if drawings else "Its tables hold nothing to draw."
        raise InputError(f"This {kind} has no figure{f' named {name!r}' if name else ''}. {known}")
    figure = drawings[name]()
    supply_fonts(figure)
    return figure


def list_drawings(result: object, **extras: Any) -> "Drawings":
    """Every figure of a result, by file name. `extras` go to the function that lists them."""
    from pinn_sir.reporting.style import finished

    if "FitResult" in _classes(result):
        result = import_module("pinn_sir.reporting.figures.fit_tables").fit_tables(result)
    module, function = _KINDS[_kind(result)][0].split(".")
    listed = getattr(import_module(f"pinn_sir.reporting.figures.{module}"), function)(result, **extras)
    return {name: partial(finished, draw) for name, draw in listed.items()}


def captions_of(result: object, names: Collection[str]) -> dict[str, str]:
    """The caption of each figure, in the report's order. A page such as ranking_2 follows its first."""
    known = _KINDS[_kind(result)][1] if names else {}
    stems = {name: re.sub(r"_\d+$", "", name) for name in names}
    order = [*known, *stems.values()]
    return {name: known.get(stems[name], "") for name in sorted(names, key=lambda x: order.index(stems[x]))}


def _kind(result: Any) -> str:
    classes = _classes(result)
    return result.kind if "Tables" in classes else next(name for name in classes if name in _KINDS)


def _classes(result: object) -> list[str]:
    return [each.__name__ for each in type(result).__mro__]
