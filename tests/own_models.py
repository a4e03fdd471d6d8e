"""Models that a user might declare, and their true epidemics by SciPy."""

import re
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from pinn_sir import Flow, Model, Rate, read_cases

POPULATION = 2_000_000

SEASONAL = Model(
    name="seasonal",
    compartments=("S", "I", "R"),
    rates=(Rate("beta"), Rate("gamma")),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * (1 + 0.3 * np.cos(k.t / 8)) * y.S * y.I, ("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, ("removed",)),
    ),
)

TWO_GROUPS = Model(
    name="two_groups",
    compartments=("S1", "I1", "R1", "S2", "I2", "R2"),
    rates=(Rate("beta"), Rate("gamma")),
    flows=(
        Flow("S1", "I1", lambda y, k: k.beta * y.S1 * (3 * y.I1 + y.I2), ("confirmed",)),
        Flow("S2", "I2", lambda y, k: k.beta * y.S2 * (y.I1 + 0.5 * y.I2), ("confirmed",)),
        Flow("I1", "R1", lambda y, k: k.gamma * y.I1, ("removed",)),
        Flow("I2", "R2", lambda y, k: k.gamma * y.I2, ("removed",)),
    ),
    infected=("I1", "I2"),
    active=("I1", "I2"),
)


def epidemic(model, rates, initial, days):
    """A row a day of each compartment, rate and series. It calls the declared formulas one by one."""
    series = [name for name in model.reported_series if not model.level(name)]
    counted, size = np.array([model.counted_flows(name) for name in series]), len(model.compartments)

    def rates_at(t):
        given = {rate.name: rate.default for rate in model.rates} | rates
        return {"t": t} | {name: rate(t) if callable(rate) else rate + 0 * t for name, rate in given.items()}

    def change(t, people):
        y = SimpleNamespace(**dict(zip(model.compartments, people / POPULATION, strict=False)))
        k = SimpleNamespace(
            **dict(zip(model.rate_names, model.scaled(rates_at(t), POPULATION), strict=False)), t=t
        )
        flows = np.array([flow.formula(y, k) for flow in model.flows])
        return POPULATION * np.append(flows @ model.stoichiometry, counted @ flows)

    first = [POPULATION - sum(initial.values()), *(initial.get(name, 0) for name in model.compartments[1:])]
    t = np.arange(days + 1.0)
    solved = solve_ivp(
        change, (0, days), first + [0] * len(series), t_eval=t, rtol=1e-9, atol=1e-9, max_step=1
    )
    truth = pd.DataFrame(solved.y[:size].T, columns=model.compartments).assign(**rates_at(t))
    new = {
        f"new_{name}": np.gradient(total, edge_order=2)[:1].tolist() + np.diff(total).tolist()
        for name, total in zip(series, solved.y[size:], strict=True)
    }
    levels = {name: truth[list(names)].sum(axis=1) for name, names in model.levels.items()}
    truth = truth.assign(**new, **levels, date=pd.date_range("2021-03-01", periods=days + 1))
    return truth.rename(columns={"new_confirmed": "new_cases", "new_removed": "new_recovered"})


def reported(truth, *columns, seed=0, dispersion=100):
    """Cases with negative-binomial noise on each of the columns."""
    generator, table = np.random.default_rng(seed), truth[["date"]].copy()
    for name in columns:
        table[name] = generator.negative_binomial(dispersion, dispersion / (dispersion + truth[name].clip(0)))
    built_in = ("new_cases", "new_recovered", "new_deaths", "new_admissions")
    return read_cases(table, population=POPULATION, series={x: x for x in columns if x not in built_in})


def error(found, true):
    """The root mean square of the relative error."""
    return float(np.sqrt(np.mean((np.asarray(found) / np.asarray(true) - 1) ** 2)))


def example(name):
    """The block of docs/extending.md that declares a model."""
    page = (Path(__file__).parents[1] / "docs" / "extending.md").read_text(encoding="utf-8")
    return next(block for block in page.split("```")[1::2] if f'name="{name}"' in block)


@cache
def documented(name):
    """The model as that page declares it."""
    scope = {"Flow": Flow, "Model": Model, "Rate": Rate}
    exec(re.search(r"^MODEL = .*?^\)", example(name), re.DOTALL | re.MULTILINE)[0], scope)
    return scope["MODEL"]
