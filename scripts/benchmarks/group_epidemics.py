"""Epidemics of groups with a known overall reproduction number, solved by SciPy."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

GAMMA = 0.2


def simulate_groups(count, seed, days=120, noise=0.2, drift=0.0):
    """The table of reports, the sizes, an assortative and reciprocal contact matrix, and R_t by day.

    Transmission is a slow wave, times a random walk with daily steps of `drift` in logs.
    """
    rng = np.random.default_rng(seed)
    sizes = np.round(rng.uniform(1e6, 4e6, count))
    totals = rng.uniform(0.5, 1.5, (count, count)) + 2 * count * np.diag(rng.uniform(0.5, 1.5, count))
    contacts = (totals + totals.T) * np.sqrt(np.outer(sizes, sizes)) / sizes[:, None] / count
    own, period, phase = np.exp(rng.normal(0, 0.15, count)), rng.uniform(70, 140), rng.uniform(0, 2 * np.pi)

    def radius(rows):
        return np.abs(np.linalg.eigvals(rows[:, None] * contacts)).max()

    scale = GAMMA / radius(own)

    walk = np.cumsum(np.random.default_rng([seed, 1]).normal(0, drift, days + 1))

    def beta(t):
        wave = 1.03 + 0.22 * np.sin(2 * np.pi * t / period + phase)
        return scale * own * wave * np.exp(np.interp(t, range(days + 1), walk - walk.mean()))

    def change(t, y):
        susceptible, infected = y.reshape(2, -1)
        new = beta(t) * susceptible * (contacts @ (infected / sizes))
        return np.concatenate([-new, new - GAMMA * infected])

    first = sizes * 8e-4
    solved = solve_ivp(change, (0, days), np.append(sizes - first, first), t_eval=range(days + 1), rtol=1e-8)
    susceptible, names = solved.y[:count], [f"{10 * group}-{10 * group + 9}" for group in range(count)]
    number = [radius(beta(t) * susceptible[:, t] / sizes) / GAMMA for t in range(1, days + 1)]
    new = rng.negative_binomial(noise**-2, 1 / (1 - noise**2 * np.diff(susceptible)))
    dates = pd.date_range("2021-03-01", periods=days)
    table = pd.DataFrame(
        {"date": np.tile(dates, count), "age": np.repeat(names, days), "new_cases": new.ravel()}
    )
    return table, dict(zip(names, sizes, strict=True)), pd.DataFrame(contacts, names, names), np.array(number)
