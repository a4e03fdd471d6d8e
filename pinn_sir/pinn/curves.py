"""The daily table of a fit: compartments, rates, reproduction numbers and their bands."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.reproduction import growth_forms, growth_rate, running_mean
from pinn_sir.pinn.networks import Networks

_FINE = 8


def daily_values(
    networks: Networks, deviations: Mapping[str, np.ndarray] | None = None
) -> dict[str, np.ndarray]:
    """Each compartment in people and each rate, by day. With `deviations`, a row for each of its draws."""
    days = torch.arange(networks.days + 1, dtype=torch.float64)
    shape = next(iter(deviations.values())).shape if deviations else days.shape
    values = {}
    for name in networks.names:
        curve = networks[name]
        with torch.no_grad():
            output = curve.body(days.to(curve.last_day)).cpu()
        if deviations and name in deviations:
            output = output + torch.from_numpy(deviations[name])
        people = networks.population if name in networks.model.compartments else 1
        values[name] = curve.head(output).expand(shape).clamp(min=0).numpy() * people
    return values


def reproduction_numbers(
    model: Model, values: Mapping[str, np.ndarray], population: float
) -> dict[str, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        r_td = model.reproduction_number(values)
    # Where people come and go, the susceptible share is of those who are here.
    everyone = population if model.closed else sum(values[name] for name in model.compartments)
    return {"r_td": r_td, "r_effective": r_td * values[model.compartments[0]] / everyone}


def observed_compartments(model: Model, cases: Cases, population: float) -> dict[str, np.ndarray]:
    observed = dict.fromkeys(model.compartments, np.full(len(cases.dates), np.nan))
    for series in model.reported_series:
        stock = model.stock(series) or ()
        if len(stock) == 1:
            observed[stock[0]] = cases.series(series)
    if model.closed and model.stock("confirmed") == model.compartments[1:]:
        observed[model.compartments[0]] = population - cases.series("confirmed")
    return observed


def curve_table(
    networks: Networks,
    cases: Cases,
    solution: np.ndarray,
    serial_interval: float,
    draws: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    model, population = networks.model, networks.population
    values = daily_values(networks)
    fine = {name: value.cpu().numpy() for name, value in networks.values(model.rate_names, _FINE).items()}
    mean_growth = running_mean(growth_rate(model, fine, population))[::_FINE]
    numbers = reproduction_numbers(model, values, population) | growth_forms(mean_growth, serial_interval)
    if draws:
        # The draws are daily, so only their departures from the fit are integrated so coarsely.
        departure = running_mean(
            growth_rate(model, draws, population) - growth_rate(model, values, population)
        )
        growth = growth_forms(mean_growth + departure, serial_interval)
        draws = {**draws, **reproduction_numbers(model, draws, population), **growth}
    columns: dict[str, object] = {"date": cases.dates, "t": np.arange(len(cases.dates))}
    observed = observed_compartments(model, cases, population)
    for name, centre in (values | numbers).items():
        if name in model.compartments:
            solved = solution[:, model.compartments.index(name)]
            columns |= {f"{name}_observed": observed[name], f"{name}_net": centre, f"{name}_rk4": solved}
        else:
            columns[name] = centre
        if draws:
            columns[f"{name}_q05"], columns[f"{name}_q95"] = _band(draws[name])
    return pd.DataFrame(columns)


def _band(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ordered = draws.T.copy()
    ordered.sort()
    tail = round(0.05 * (len(draws) - 1))
    return ordered[:, tail], ordered[:, -1 - tail]
