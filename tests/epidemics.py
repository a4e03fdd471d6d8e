"""Simulated truths, solved by SciPy so that they owe nothing to the code under test but the declaration."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from pinn_sir import Flow, Model, Rate, read_cases

POPULATION = 5_000_000

SIRS = Model(
    name="sirs",
    compartments=("S", "I", "R"),
    rates=(Rate("beta"), Rate("gamma", "unit_interval"), Rate("omega", "unit_interval")),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, reported_as=("removed",)),
        Flow("R", "S", lambda y, k: k.omega * y.R),
    ),
    reproduction=lambda k: k.beta / k.gamma,
)


def solve(model, rates, initial, days):
    """A row a day of each compartment, rate and reported series. A rate is a number or a function of time."""
    cumulative = model.reported_series[:-1]
    counted = np.array([model.counted_flows(series) for series in cumulative])
    size = len(model.compartments)

    def rates_at(t):
        return {name: rate(t) if callable(rate) else rate + 0 * t for name, rate in rates.items()}

    def change(t, y):
        flows = np.array(model.flow_values(y[:size] / POPULATION, model.scaled(rates_at(t), POPULATION)))
        return POPULATION * np.concatenate([flows @ model.stoichiometry, counted @ flows])

    first = [POPULATION - sum(initial.values()), *(initial.get(name, 0) for name in model.compartments[1:])]
    t = np.arange(days + 1.0)
    solved = solve_ivp(
        change, (0, days), first + [0] * len(cumulative), t_eval=t, rtol=1e-9, atol=1e-9, max_step=1
    )
    truth = pd.DataFrame(solved.y.T, columns=[*model.compartments, *cumulative]).assign(**rates_at(t))
    truth["confirmed"] += initial["I"]
    return truth.rename(columns={"removed": "recovered"}).assign(
        date=pd.date_range("2021-03-01", periods=days + 1)
    )


def exact_cases(truth):
    columns = truth.columns.intersection(["date", "confirmed", "recovered", "deaths"])
    return read_cases(truth[columns], population=POPULATION)


def noisy_reports(expected, seed, dispersion=50, weekday=(1,) * 7):
    """Negative-binomial daily reports. The first day is a Monday."""
    mean = np.asarray(expected) * np.resize(weekday, len(expected))
    counts = np.random.default_rng(seed).negative_binomial(dispersion, dispersion / (dispersion + mean))
    return pd.DataFrame({"date": pd.date_range("2021-03-01", periods=len(counts)), "new_cases": counts})


def renew(number, pmf, imports=0.0, population=np.inf, omega=0.0, level=200.0):
    """Daily local infections by the renewal equation, after a long time at `level`, and R_t."""
    past, susceptible, local, effective = [level] * len(pmf), 1.0, [], []
    for today, imported in zip(number, np.broadcast_to(imports, len(number)), strict=True):
        effective.append(today * susceptible)
        local.append(effective[-1] * sum(p * past[-lag] for lag, p in enumerate(pmf) if lag))
        susceptible += omega * (1 - susceptible) - local[-1] / population
        past.append(local[-1] + imported)
    return np.array(local), np.array(effective)
