"""All that a fit's figures show, as plain tables. A process without torch can draw them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pinn_sir.data.sources import SOURCES
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.pinn.inputs import KEYS

if TYPE_CHECKING:
    from pinn_sir.pinn.results.fitted import Fit

# The values of an input at which a law is drawn.
_LAW_POINTS = 120


@dataclass(frozen=True)
class Tables:
    # Which figures and captions it has: "Levels", "Counts", "Region" or "Group".
    kind: str
    title: str
    # By file name, less the ending.
    tables: dict[str, pd.DataFrame]
    # The figures that the report folds away.
    folded: tuple[str, ...]
    # The name of the transmission rate.
    transmission: str
    # By rate and input: the law along that input, and the input's value on each fitted day.
    laws: dict[tuple[str, str], tuple[pd.DataFrame, np.ndarray]]


@dataclass(frozen=True)
class FitTables(Tables):
    # For each compartment, whether its observed values were fitted.
    compartments: dict[str, bool]
    learned: list[str]
    fixed: dict[str, float]
    series_titles: dict[str, str]
    solver: str
    serial_interval: float

    @property
    def curves(self) -> pd.DataFrame:
        return self.tables["curves"]


def fit_tables(fit: Any) -> Tables:
    """Of a fit of any kind."""
    if not fit.kind:
        return _of_one(fit)
    first = next(iter(fit.members.values()))
    return Tables(
        fit.kind, _title(fit.name), fit.tables(), ("shared",), first.model.rate_names[0], _laws(first)
    )


def _title(name: str) -> str:
    return name.replace("_", " ").title() if name in SOURCES else name


def _of_one(fit: "Fit") -> FitTables:
    from pinn_sir.classical.cori import cross_check  # It needs torch.

    model, curves, cori = fit.model, fit.curves(), cross_check(fit)
    # With the recovery rate fixed, the reported active and recovered are another thing than I and R.
    unused = {model.stock(series) for series in model.reported_series if series not in fit.observed}
    titles = {x: x.capitalize() if model.level(x) else f"New {KEYS.get(x, x)} a day" for x in fit.noise}
    missed = any(np.any(noise.more.get("missed", False)) for noise in fit.noise.values())
    folded = ("definitions", "compartments", "rates", *([] if missed else ["residuals"]))
    return FitTables(
        "Counts" if fit.noise else "Levels",
        _title(fit.cases.title),
        fit.tables() | ({} if cori is None else {"cori": cori}),
        folded if fit.noise else (),
        model.rate_names[0],
        _laws(fit),
        {name: (name,) not in unused for name in model.compartments if f"{name}_net" in curves},
        [name for name in model.rate_names if name not in fit.fixed],
        dict(fit.fixed),
        titles | {"active": "Active cases", "share": "Share", "concentration": "Concentration"},
        dynamics_of(model).solver,
        fit.serial_interval,
    )


def _laws(fit: "Fit") -> dict[tuple[str, str], tuple[pd.DataFrame, np.ndarray]]:
    """Each law along each input, with its other inputs and any remainder in time at their means."""
    from pinn_sir.pinn.laws.results import base_draws, with_mirror_images  # These need torch.
    from pinn_sir.pinn.results.tables import band_of, daily_values

    networks, found = fit.networks, {}
    for rate, law in networks.laws.items():
        if not (law.reads and law.key in fit.deviations):
            continue  # A constant, or a known curve.
        draws = with_mirror_images(fit.deviations)
        daily = {**daily_values(networks), **networks.covariates.iloc[: len(fit.dates)]}
        means = {name: np.mean(daily[name]) for name in law.reads}
        base = np.exp(np.log(base_draws(networks, rate, draws)).mean(axis=1, keepdims=True))
        for name in law.reads:
            # Only values that occurred, so that a covariate of 0 or 1 gets two points.
            grid = np.unique(np.quantile(daily[name], np.linspace(0, 1, _LAW_POINTS), method="nearest"))
            values = base * law.factor(means | {name: grid[None]}, draws)
            low, high = band_of(values[1:])
            table = pd.DataFrame({"input": grid, "rate": values[0], "q05": low, "q95": high})
            found[rate, name] = table, np.asarray(daily[name])
    return found
