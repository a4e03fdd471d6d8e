"""SIR rates from day-to-day differences of the reports, as Ohno, Uwate and Nishio take them."""

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.observation.smoothing import fill


def difference_table(cases: Cases, model: Model, fixed: dict[str, float]) -> pd.DataFrame:
    """S, I and R in people, and on each day but the first the `beta` and `gamma` that led to it."""
    if model.formulas() != SIR.formulas() or not cases.has("confirmed"):
        raise InputError(
            "forecaster.source=differences needs model=sir and confirmed cases. "
            "Set forecaster.source=networks."
        )
    population = cases.require_population()
    confirmed = fill(cases.series("confirmed"))
    if "gamma" in fixed:
        infectious = _infectious(confirmed, fixed["gamma"])
    elif np.isfinite(cases.series("removed")[-WEEK:]).any():
        infectious = np.maximum(confirmed - fill(cases.series("removed")), 0)
    else:
        raise InputError(
            f"{cases.name}: recoveries are not known up to {cases.dates[-1]:%Y-%m-%d}, so the recovery rate "
            "has no differences. Fix it, for example model.rates.gamma=0.2."
        )
    table = pd.DataFrame(
        {"S": population - confirmed, "I": infectious, "R": confirmed - infectious}, index=cases.dates
    )
    before = table.shift().where(lambda people: people > 0)
    table["beta"] = -table["S"].diff() * population / (before["S"] * before["I"])
    table["gamma"] = table["R"].diff() / before["I"]
    # A day that starts with nobody infectious says nothing about the rates.
    table[["beta", "gamma"]] = table[["beta", "gamma"]].ffill().bfill().fillna(0.0)
    return table


def rebuild_infectious(start: pd.Series, beta: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """I after each day of the rates, by the daily steps that the differences invert."""
    susceptible, infectious = start["S"], start["I"]
    population = susceptible + infectious + start["R"]
    path = []
    for transmission, recovery in zip(beta, gamma, strict=True):
        infections = transmission * susceptible * infectious / population
        susceptible, infectious = susceptible - infections, infectious * (1 - recovery) + infections
        path.append(infectious)
    return np.array(path)


def _infectious(confirmed: np.ndarray, gamma: float) -> np.ndarray:
    """Past cases who have yet to recover, starting from the steady state of the first week."""
    new = np.maximum(np.diff(confirmed), 0)
    people = [min(new[:WEEK].mean() / gamma, confirmed[0]) if gamma else confirmed[0]]
    for count in new:
        people.append((1 - gamma) * people[-1] + count)
    return np.array(people)
