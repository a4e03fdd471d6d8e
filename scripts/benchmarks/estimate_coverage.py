"""How often the 90% intervals of `estimate` cover the truth, in simulated outbreaks.

SciPy solves each outbreak, and negative-binomial or Poisson noise turns it into reports.
"""

import argparse
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import pinn_sir
from pinn_sir.dynamics.catalogue import MODELS

COLUMNS = {"confirmed": "confirmed", "recovered": "recovered", "removed": "recovered", "deaths": "deaths"}


@dataclass
class Design:
    model: str
    rates: dict
    series: tuple
    days: int
    size: float = 10
    population: int = 100_000
    initial: dict = field(default_factory=lambda: {"I": 20})
    fixed: tuple = ()
    every: int = 1
    options: dict = field(default_factory=dict)
    share_of_outbreaks: float = 1.0


SIR = {"beta": 0.4, "gamma": 0.2}
SEIR = {"beta": 0.5, "sigma": 0.25, "gamma": 0.2}
BOTH, ALL = ("confirmed", "removed"), ("confirmed", "recovered", "deaths")
SCHOOL = {"model": "sir", "rates": {"beta": 1.7, "gamma": 0.45}, "series": ("active",), "days": 14}
SCHOOL |= {"population": 763, "initial": {"I": 3}}
EXPOSED = {"E": 40, "I": 50}
DESIGNS = {
    "sir": Design("sir", SIR, BOTH, 80),
    "sird": Design("sird", {**SIR, "mu": 0.004}, ALL, 80),
    "sirf": Design("sirf", {"rho": 0.4, "sigma": 0.15, "kappa": 0.01, "theta": 0.03}, ALL, 80),
    "seir": Design("seir", SEIR, BOTH, 120, initial=EXPOSED),
    "seird_travel": Design(
        "seird_travel",
        {**SEIR, "fatality": 0.02, "n_in": 70, "n_out": 40},
        ALL,
        120,
        initial=EXPOSED,
        fixed=("n_in", "n_out"),
    ),
    "school": Design(**SCHOOL),
    "early_cases": Design("sir", SIR, ("confirmed",), 21, size=3, fixed=("gamma",)),
    "weekly": Design("sir", SIR, BOTH, 85, size=70, every=7),
    "poisson_noise": Design("sir", SIR, BOTH, 80, size=np.inf),
    "poisson": Design("sir", SIR, BOTH, 80, size=np.inf, options={"objective": "poisson"}),
    "least_squares": Design("sir", SIR, BOTH, 80, options={"objective": "least_squares"}),
    "least_absolute": Design("sir", SIR, BOTH, 80, options={"objective": "least_absolute_deviation"}),
    "school_mcmc": Design(**SCHOOL, options={"method": "mcmc"}, share_of_outbreaks=0.5),
}


def expected_counts(design):
    """The mean of each report: the active count, or the rise of a total since the report before."""
    model, population = MODELS[design.model], design.population
    rates, count = model.scaled(design.rates, population), len(model.compartments)

    def derivative(_, y):
        return [*model.derivative(y[:count], rates), *model.flow_values(y[:count], rates)]

    start = np.array(
        [design.initial.get(name, 0.0) for name in model.compartments] + [0.0] * len(model.flows)
    )
    start[0] = population - start.sum()
    days = np.arange(0, design.days, design.every)
    path = solve_ivp(derivative, (0, days[-1]), start / population, "DOP853", days, rtol=1e-10, atol=1e-14).y
    people = path * population
    return {
        name: people[model.compartments.index("I")]
        if name == "active"
        else np.diff(model.counted_flows(name) @ people[count:], prepend=0.0)
        for name in design.series
    }


def reported(design, means, generator):
    table = {"date": pd.Timestamp("2020-01-01") + pd.to_timedelta(range(0, design.days, design.every), "D")}
    for name, mean in means.items():
        noise = 1 if np.isinf(design.size) else generator.gamma(design.size, 1 / design.size, len(mean))
        counts = generator.poisson(mean * noise)
        if name == "active":
            table[name] = counts
        else:
            table[COLUMNS[name]] = counts.cumsum() + (name == "confirmed") * design.initial["I"]
    if max(np.max(table[name]) for name in table if name != "date") > design.population:
        # The noise has counted more people than there are, which the reader refuses.
        return reported(design, means, generator)
    return pinn_sir.read_cases(pd.DataFrame(table), population=design.population)


def coverage(design, outbreaks, seed):
    """For each free rate and R0, the share of intervals that hold its true value."""
    truth = {**design.rates, "r0": MODELS[design.model].reproduction_number(design.rates)}
    fixed = {name: truth.pop(name) for name in design.fixed}
    means, generator, hits = expected_counts(design), np.random.default_rng(seed), []
    for number in range(outbreaks):
        cases = reported(design, means, generator)
        result = pinn_sir.estimate(cases, model=design.model, rates=fixed, seed=number, **design.options)
        rows = result.estimates.set_index("name")
        hits.append({name: rows.q05[name] <= value <= rows.q95[name] for name, value in truth.items()})
    return pd.DataFrame(hits).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)} (default: all)")
    parser.add_argument("--outbreaks", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="three outbreaks of one design")
    arguments = parser.parse_args()
    for name in ["school"] if arguments.quick else arguments.designs or DESIGNS:
        design = DESIGNS[name]
        outbreaks = 3 if arguments.quick else max(round(arguments.outbreaks * design.share_of_outbreaks), 1)
        shares = coverage(design, outbreaks, [arguments.seed, list(DESIGNS).index(name)])
        listed = ", ".join(f"{rate} {share:.1%}" for rate, share in shares.items())
        print(f"{name:<15}{outbreaks:>5} outbreaks  all {shares.mean():.1%}  {listed}", flush=True)


if __name__ == "__main__":
    main()
