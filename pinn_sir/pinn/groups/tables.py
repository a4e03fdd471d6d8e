"""The daily table of a fit of groups."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pinn_sir.dynamics.groups import ALL
from pinn_sir.dynamics.model import TIME
from pinn_sir.dynamics.reproduction import growth_forms, growth_rate, running_mean
from pinn_sir.pinn.groups.coupling import exposures, leading_eigenvalue, own_risk
from pinn_sir.pinn.groups.silence import draws_with_the_rest, first_silent_day, moved_with_the_rest
from pinn_sir.pinn.laws.results import with_mirror_images
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.tables import band_of, daily_values, reproduction_numbers


def group_tables(
    fits: Mapping[str, Fit], contacts: np.ndarray, solution: np.ndarray
) -> tuple[dict[str, pd.DataFrame], float]:
    """The table of each group and of all, and the chance that the overall number ends above 1."""
    first = next(iter(fits.values()))
    model, each = first.model, [_draws(fit) for fit in fits.values()]
    # (group, draw, day)
    draws = {name: np.array([values[name] for values in each]) for name in each[0]}
    beta = model.rate_names[0]
    per_contact = draws[beta] / np.array(exposures(contacts, draws["risk"]))
    tables = {}
    for place, (group, fit) in enumerate(fits.items()):
        table = fit.curves()
        solved = {f"{name}_rk4": solution[place, :, i] for i, name in enumerate(model.compartments)}
        kept = {name: values for name, values in solved.items() if name in table}
        tables[group] = table.assign(**_with_band(beta, per_contact[place]), **kept)
    silent_from = [first_silent_day(fit.lapse, fit.dates) for fit in fits.values()]
    draws = draws_with_the_rest(model, draws, silent_from)
    draws["growth"] = growth_rate(
        model, {TIME: np.arange(len(first.dates)), **draws}, first.networks.population
    )
    # The days for which one infection transmits, and the susceptible share.
    lasting, susceptible = draws["r_td"] / draws[beta], draws["r_effective"] / draws["r_td"]
    draws[beta] = draws[beta] / np.array(exposures(contacts, draws["risk"]))
    overall = {name: draws[name].sum(axis=0) for name in model.compartments}
    for name in (*model.rate_names, "growth"):
        overall[name] = np.average(draws[name], axis=0, weights=draws["infected"])
    overall |= growth_forms(running_mean(overall["growth"]), first.serial_interval)
    overall["r_td"] = leading_eigenvalue(draws[beta], contacts, lasting)
    overall["r_effective"] = leading_eigenvalue(draws[beta] * susceptible, contacts, lasting)
    # The one rate that would give every group together the same number.
    overall[beta] = overall["r_td"] / leading_eigenvalue(np.ones(lasting.shape), contacts, lasting)
    total = next(iter(tables.values())).copy()
    for name in total.filter(regex="_(observed|net|rk4)$"):
        parts = np.array([table[name] for table in tables.values()])
        parts = parts if name.endswith("observed") else moved_with_the_rest(parts, silent_from)
        total[name] = parts.sum(axis=0)
    for name, values in overall.items():
        total = total.assign(**{key: x for key, x in _with_band(name, values).items() if key in total})
    total["rests_on_prior"] = np.min([table["rests_on_prior"] for table in tables.values()], axis=0)
    for lapse in filter(None, (fit.lapse for fit in fits.values())):
        total.loc[total["date"] >= lapse.since, "rests_on_prior"] = 1
    return {**tables, ALL: total}, float(np.mean(overall["r_effective"][1:, -1] > 1))


def _draws(fit: Fit) -> dict[str, np.ndarray]:
    """The fit itself, then its draws and their mirror images."""
    model, population = fit.model, fit.networks.population
    values = daily_values(fit.networks, with_mirror_images(fit.deviations))
    timed = {TIME: np.arange(len(fit.dates)), **values}
    infected = sum(values[name] for name in model.infected) + 1e-300
    own = {"risk": own_risk(model, timed, population), "infected": infected}
    return values | reproduction_numbers(model, timed, population) | own


def _with_band(name: str, draws: np.ndarray) -> dict[str, np.ndarray]:
    low, high = band_of(draws[1:])
    return {name: draws[0], f"{name}_q05": low, f"{name}_q95": high}
