"""The daily table of a fit: compartments, rates, reproduction numbers and their bands."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import torch

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.reproduction import (
    effective_number,
    growth_forms,
    growth_rate,
    mass_action,
    running_mean,
)
from pinn_sir.pinn.networks.curves import Networks

_FINE = 8
_TAIL = 0.05


def daily_values(
    networks: Networks, deviations: Mapping[str, np.ndarray] | None = None, names: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Each compartment in people and each rate, by day. With `deviations`, a row for each of its draws."""
    days = torch.arange(networks.days + 1, dtype=torch.float64)
    shape = next(iter(deviations.values())).shape if deviations else days.shape
    values = {}
    for name in names or networks.names:
        curve = networks[name]
        with torch.no_grad():
            output = curve.body(days.to(curve.last_day)).cpu()
        if deviations and name in deviations:
            output = output + torch.from_numpy(deviations[name])
        people = networks.population if name in networks.model.compartments else 1
        values[name] = curve.head(output).expand(shape).clamp(min=0).numpy() * people
    return values


def reproduction_draws(networks: Networks, deviations: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each stored draw and its mirror image, of the curves that the reproduction numbers need."""
    model = networks.model
    names = (*model.compartments[: 1 if mass_action(model) else None], *model.rate_names)
    halves = {name: deviations[name].astype(np.float32) for name in names if name in deviations}
    return _timed(
        daily_values(networks, {name: np.concatenate([x, -x]) for name, x in halves.items()}, names)
    )


def _timed(values: Mapping[str, np.ndarray], per_day: int = 1) -> dict[str, np.ndarray]:
    """With the time of each value, which a formula may read."""
    shape = next(iter(values.values())).shape
    return {TIME: np.broadcast_to(np.arange(shape[-1]) / per_day, shape), **values}


def reproduction_numbers(
    model: Model, values: Mapping[str, np.ndarray], population: float
) -> dict[str, np.ndarray]:
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = effective_number(model, values, population)
        return {"r_td": model.reproduction_number(values), "r_effective": effective}


def daily_numbers(networks: Networks) -> dict[str, np.ndarray]:
    return reproduction_numbers(networks.model, _timed(daily_values(networks)), networks.population)


def observed_compartments(model: Model, cases: Cases, population: float) -> dict[str, np.ndarray]:
    observed = dict.fromkeys(model.compartments, np.full(len(cases.dates), np.nan))
    for series in model.reported_series:
        stock = model.stock(series) or ()
        if len(stock) == 1 and np.isnan(observed[stock[0]]).all():
            observed[stock[0]] = cases.series(series)
    if model.closed and model.stock("confirmed") == model.compartments[1:]:
        observed[model.compartments[0]] = population - cases.series("confirmed")
    return observed


def curve_table(
    networks: Networks,
    cases: Cases,
    solution: np.ndarray,
    serial_interval: float,
    deviations: Mapping[str, np.ndarray],
    from_posterior: bool,
) -> pd.DataFrame:
    model, population = networks.model, networks.population
    values = daily_values(networks)
    fine = {name: value.cpu().numpy() for name, value in networks.values(model.rate_names, _FINE).items()}
    mean_growth = running_mean(growth_rate(model, _timed(fine, _FINE), population))[::_FINE]
    numbers = reproduction_numbers(model, _timed(values), population) | growth_forms(
        mean_growth, serial_interval
    )
    bands = {}
    if deviations:
        draws = reproduction_draws(networks, deviations)
        if from_posterior:
            # The draws are daily, so only their departures from the fit are integrated so coarsely.
            departure = running_mean(
                growth_rate(model, draws, population) - growth_rate(model, _timed(values), population)
            )
        else:
            departure = _growth_of_levels(model, deviations)
        # Heads and growth forms only rise, so they take a band to a band.
        bands = daily_values(networks, {name: _mirrored_band(half) for name, half in deviations.items()})
        bands |= growth_forms(mean_growth + band_of(departure), serial_interval)
        bands |= {name: band_of(x) for name, x in reproduction_numbers(model, draws, population).items()}
    columns: dict[str, object] = {"date": cases.dates, "t": np.arange(len(cases.dates))}
    observed = observed_compartments(model, cases, population)
    for name, centre in (values | numbers).items():
        if name == model.compartments[0] and cases.population is None:
            continue
        if name in model.compartments:
            solved = solution[:, model.compartments.index(name)]
            columns |= {f"{name}_observed": observed[name], f"{name}_net": centre, f"{name}_rk4": solved}
        else:
            columns[name] = centre
        if bands:
            columns[f"{name}_q05"], columns[f"{name}_q95"] = bands[name]
    return pd.DataFrame(columns)


def _growth_of_levels(model: Model, deviations: Mapping[str, np.ndarray]) -> np.ndarray:
    """Draws of the error in the mean growth since the first day, which the levels alone decide."""
    logs = np.mean([deviations[name] for name in model.infected], axis=0, dtype=float)
    errors = (logs[:, 1:] - logs[:, :1]) / np.arange(1, logs.shape[1])
    errors = np.hstack([errors[:, :1], errors])
    return np.concatenate([errors, -errors])


def band_of(draws: np.ndarray) -> np.ndarray:
    ordered = draws.T.copy()
    ordered.sort()
    tail = round(_TAIL * (len(draws) - 1))
    return ordered[:, [tail, -1 - tail]].T


def _mirrored_band(half: np.ndarray) -> np.ndarray:
    """The band of the draws together with their negatives."""
    sizes = np.abs(half.T).astype(np.float32, order="C")
    sizes.sort()
    return np.outer([-1, 1], sizes[:, -1 - round(_TAIL * (2 * len(half) - 1))])
