"""All that a fit's figures show, as plain tables. A process without torch can draw them."""

from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from pinn_sir.data.sources import SOURCES
from pinn_sir.pinn.inputs import KEYS

if TYPE_CHECKING:
    from pinn_sir.pinn.results.fitted import Fit


class FitTables(NamedTuple):
    title: str
    curves: pd.DataFrame
    reports: pd.DataFrame | None
    cori: pd.DataFrame | None
    # For each compartment, whether its observed values were fitted.
    compartments: dict[str, bool]
    learned: list[str]
    fixed: dict[str, float]
    series_titles: dict[str, str]
    solver: str
    serial_interval: float


def fit_tables(fit: "Fit") -> FitTables:
    from pinn_sir.classical.cori import cross_check  # It needs torch.

    model, curves, name = fit.model, fit.curves(), fit.cases.name
    # With the recovery rate fixed, the reported active and recovered are another thing than I and R.
    unused = {model.stock(series) for series in model.reported_series if series not in fit.observed}
    titles = {x: x.capitalize() if model.level(x) else f"New {KEYS.get(x, x)} a day" for x in fit.noise}
    return FitTables(
        name.replace("_", " ").title() if name in SOURCES else name,
        curves,
        fit.reports() if fit.noise else None,
        cross_check(fit),
        {name: (name,) not in unused for name in model.compartments if f"{name}_net" in curves},
        [name for name in model.rate_names if name not in fit.fixed],
        dict(fit.fixed),
        titles | {"active": "Active cases"},
        "renewal equation" if fit.generation else "RK4",
        fit.serial_interval,
    )
