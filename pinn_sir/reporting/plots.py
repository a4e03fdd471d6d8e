"""Which figures each result has. The commands write them all, and `plot()` draws one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pinn_sir.errors import InputError

# Matplotlib is imported only to draw, so that a command can print its result first.
if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pinn_sir.reporting.style import Drawings

# By a result's class: the function that lists its figures, main one first. Named, since some need torch.
_LISTS = {
    "Backtest": "forecast_figures.backtest_figures",
    "Cases": "data_figures.data_figures",
    "Comparison": "comparison_figures.comparison_figures",
    "Estimate": "estimation_figures.estimation_figures",
    "FitTables": "fit_figures.fit_figures",
    "Forecast": "forecast_figures.forecast_figures",
    "Nowcast": "nowcast_figures.nowcast_figures",
    "GroupTables": "group_figures.group_fit_figures",
    "Phases": "phase_figures.phase_figures",
    "RegionTables": "regions_figures.regions_figures",
    "Regions": "regions_data_figures.regions_data_figures",
    "Regression": "regression_figures.regression_figures",
    "Simulation": "simulation_figures.simulation_figures",
}


def draw_all(result: object, **extras: Any) -> dict[str, "Figure"]:
    """Every figure of a result, by file name. `extras` go to the function that lists them."""
    from pinn_sir.reporting.style import house_style

    with house_style():
        return {name: draw() for name, draw in list_drawings(result, **extras).items()}


def plot(result: object, name: str | None = None) -> "Figure":
    from pinn_sir.reporting.fonts import supply_fonts
    from pinn_sir.reporting.style import house_style

    drawings, kind = list_drawings(result), type(result).__name__
    if name is None and drawings:
        name = next(iter(drawings))
    if name not in drawings:
        known = f"Choose from: {', '.join(drawings)}." if drawings else "Its tables hold nothing to draw."
        raise InputError(f"This {kind} has no figure{f' named {name!r}' if name else ''}. {known}")
    with house_style():
        figure = drawings[name]()
        supply_fonts(figure)
    return figure


def in_reading_order(fit: Any) -> "Drawings":
    """A fit's figures in the order of their captions. A second page, such as ranking_2, follows its first."""
    drawings, order = list_drawings(fit), list(fit.captions)
    return {name: drawings[name] for name in sorted(drawings, key=lambda x: order.index(x.split("_")[0]))}


def list_drawings(result: object, **extras: Any) -> "Drawings":
    kinds = [kind.__name__ for kind in type(result).__mro__]
    if "FitResult" in kinds:
        return list_drawings(import_module("pinn_sir.reporting.figures.fit_tables").fit_tables(result))
    kind = next(kind for kind in kinds if kind in _LISTS)
    module, function = _LISTS[kind].split(".")
    return getattr(import_module(f"pinn_sir.reporting.figures.{module}"), function)(result, **extras)
