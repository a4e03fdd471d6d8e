"""The built-in models and SIRS, written out in people without the package, and solved by SciPy."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from pinn_sir import Flow, Model, Rate, read_cases

POPULATION = 200_000
RATES = {
    "sir": {"beta": 0.45, "gamma": 0.2},
    "sird": {"beta": 0.45, "gamma": 0.18, "mu": 0.02},
    "sirf": {"rho": 0.5, "sigma": 0.18, "kappa": 0.02, "theta": 0.05},
    "seir": {"beta": 0.7, "sigma": 0.3, "gamma": 0.2},
    "seird_travel": {"beta": 0.5, "sigma": 0.3, "gamma": 0.2, "fatality": 0.03, "n_in": 300, "n_out": 100},
    "sirs": {"beta": 0.4, "gamma": 0.25, "omega": 0.01},
}
SIRS = Model(
    name="sirs",
    compartments=("S", "I", "R"),
    rates=(Rate("beta"), Rate("gamma"), Rate("omega")),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, reported_as=("removed",)),
        Flow("R", "S", lambda y, k: k.omega * y.R),
    ),
    reproduction=lambda k: k.beta / k.gamma,
)


# Each returns the change in its compartments, then in the confirmed, recovered and dead.
def sir(S, I, R, beta, gamma):
    return sirs(S, I, R, beta, gamma, 0)


def sirs(S, I, R, beta, gamma, omega):
    new = beta * S * I / POPULATION
    return omega * R - new, new - gamma * I, gamma * I - omega * R, new, gamma * I, 0


def sird(S, I, R, D, beta, gamma, mu):
    return sirf(S, I, R, D, beta, gamma, mu, 0)


def sirf(S, I, R, F, rho, sigma, kappa, theta):
    new = rho * S * I / POPULATION
    dying = theta * new + kappa * I
    return -new, (1 - theta) * new - (sigma + kappa) * I, sigma * I, dying, new, sigma * I, dying


def seir(S, E, I, R, beta, sigma, gamma):
    new = beta * S * I / POPULATION
    return -new, new - sigma * E, sigma * E - gamma * I, gamma * I, sigma * E, gamma * I, 0


def seird_travel(S, E, I, R, D, beta, sigma, gamma, fatality, n_in, n_out):
    living = S + E + I + R
    new, p, ending = beta * S * I / living, (E + I) / living, gamma * I
    exits = (1 - fatality) * ending, fatality * ending
    return (
        -new - n_out + (1 - p) * n_in,
        new - sigma * E + p * n_in,
        sigma * E - ending,
        *exits,
        sigma * E,
        *exits,
    )


EQUATIONS = {f.__name__: f for f in (sir, sirs, sird, sirf, seir, seird_travel)}


def declared(name):
    return SIRS if name == "sirs" else name


def solved(name, days, infected=50):
    """A row a day: the compartments, then the confirmed, recovered and dead."""
    names = list({"sird": "SIRD", "sirf": "SIRF", "seir": "SEIR", "seird_travel": "SEIRD"}.get(name, "SIR"))
    start = [{"S": POPULATION - infected, "I": infected}.get(c, 0) for c in names] + [infected, 0, 0]

    def derivative(_, y):
        return EQUATIONS[name](*y[:-3], **RATES[name])

    path = solve_ivp(derivative, (0, days), start, "DOP853", np.arange(days + 1), rtol=1e-12, atol=1e-12).y
    return pd.DataFrame(path.T, columns=[*names, "confirmed", "recovered", "deaths"])


def reports(name, days=80, columns=("confirmed", "recovered", "deaths")):
    """The reported totals, with a date. Models without deaths report none."""
    table = solved(name, days).rename(columns={"I": "active"})[list(columns)]
    return table.loc[:, table.any()].assign(date=pd.date_range("2021-01-01", periods=days + 1))


def as_cases(table, **options):
    return read_cases(table, population=POPULATION, **options)
