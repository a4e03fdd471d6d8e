"""How well `phases` finds known change points, and how often its 90% intervals hold the truth.

    python scripts/benchmarks/study_phases.py [--runs 100] [--seed N]

The epidemics are made here, without the package's solvers: SIR-F with one to three changes in transmission.
Without --seed they are fresh ones.
"""

import argparse
import secrets
from dataclasses import dataclass

import numpy as np
import pandas as pd

import pinn_sir

POPULATION, STEPS_PER_DAY = 20_000_000, 20
KAPPA, THETA = 0.002, 0.005
FIRST_DAY = pd.Timestamp("2021-01-01")


@dataclass(frozen=True)
class Design:
    # Every event is random.
    chance: bool = False
    # Relative deviations: of each day's transmission, of its new reports and of its levels.
    transmission: float = 0.0
    reports: float | None = None
    levels: float = 0.0
    sigma: float = 0.08
    shortest_phase: int = 20
    report_every: int = 1
    cases_only: bool = False


# The intervals were developed on the first five. The others were first run afterwards.
DESIGNS = {
    "none": Design(),
    "chance": Design(chance=True),
    "reports": Design(reports=0.15),
    "levels": Design(levels=0.01),
    "transmission": Design(chance=True, transmission=0.2),
    "poisson reports": Design(reports=0.0),
    "chance, reports": Design(chance=True, reports=0.1),
    "chance, levels": Design(chance=True, levels=0.02),
    "fast": Design(reports=0.25, sigma=0.2, shortest_phase=10),
    "weekly": Design(chance=True, reports=0.15, sigma=0.05, shortest_phase=42, report_every=7),
    "cases only": Design(chance=True, reports=0.15, cases_only=True),
}
SEARCHED = ("none", "chance", "reports", "levels")


def draw_phases(design: Design, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The length and the transmission rate of each phase. Growth and decline take turns."""
    count, step = generator.integers(2, 5), design.report_every
    growing = np.arange(count) % 2 == 0
    ratios = np.where(growing, generator.uniform(1.75, 2.5, count), generator.uniform(0.5, 1, count))
    lengths = generator.integers(design.shortest_phase, 2.3 * design.shortest_phase, count)
    return lengths // step * step, ratios * design.sigma


def epidemic(daily_rho: np.ndarray, design: Design, generator: np.random.Generator) -> pd.DataFrame:
    """Whole counts from 200 infected people."""
    state = np.array([200.0, 100.0, 5.0])
    rows = [state]
    for rho in daily_rho[:-1] * scatter(design.transmission, len(daily_rho) - 1, generator):
        for _ in range(STEPS_PER_DAY):
            infections = rho * (1 - state.sum() / POPULATION)
            paces = np.array([(1 - THETA) * infections, THETA * infections, design.sigma, KAPPA])
            # The infected at the middle of the step make the mean exact to second order.
            infected = max(state[0], 0) * (1 + (paces[0] - paces[2] - paces[3]) / (2 * STEPS_PER_DAY))
            flows = paces * infected / STEPS_PER_DAY
            ill, sudden, recovered, dead = generator.poisson(flows) if design.chance else flows
            state = state + np.array([ill - recovered - dead, recovered, sudden + dead])
        rows.append(state)
    levels = np.array(rows) * scatter(design.levels, (len(rows), 3), generator)
    totals = np.column_stack([levels.sum(axis=1), levels[:, 1:]])
    if design.reports is not None:
        new = np.diff(totals, axis=0)
        reported = generator.poisson(new * scatter(design.reports, new.shape, generator))
        totals[1:] = totals[0] + reported.cumsum(axis=0)
    table = pd.DataFrame(totals.round(), columns=["confirmed", "recovered", "deaths"])
    table = table[["confirmed"]] if design.cases_only else table
    return table.assign(date=pd.date_range(FIRST_DAY, periods=len(table)))[:: design.report_every]


def scatter(deviation: float, shape: int | tuple[int, ...], generator: np.random.Generator) -> np.ndarray:
    return generator.gamma(deviation**-2, deviation**2, shape) if deviation else np.ones(shape)


def one_run(name: str, seed: int, search: bool) -> dict[str, list[bool]]:
    design, generator = DESIGNS[name], np.random.default_rng(seed)
    lengths, rho = draw_phases(design, generator)
    counts = epidemic(np.repeat(rho, lengths), design, generator)
    cases = pinn_sir.read_cases(counts, population=POPULATION, columns={"confirmed": "confirmed"})
    changes, scores = lengths.cumsum()[:-1], {}
    for method, refine in (("trend", False), ("refined", True)) if search and name in SEARCHED else ():
        found = (pinn_sir.phases(cases, refine=refine).table["start"][1:] - FIRST_DAY).dt.days.to_numpy()
        scores[f"{method}: within 2 days"] = [(np.abs(found - day) <= 2).any() for day in changes]
        scores[f"{method}: right count"] = [len(found) == len(changes)]
    minor = {"sigma": design.sigma, "kappa": KAPPA, "theta": THETA}
    points = FIRST_DAY + pd.to_timedelta(changes, "D")
    truth = {"rt": rho * (1 - THETA) / (design.sigma + KAPPA), "rho": rho, **minor}
    # Deaths alone cannot tell theta from kappa, so each epidemic is also fitted with theta known.
    choices = {"": minor} if design.cases_only else {"": {}, ", theta known": {"theta": THETA}}
    for label, fixed in choices.items() if name != "none" else ():
        table = pinn_sir.phases(cases, rates=fixed, change_points=points).table
        for rate in [rate for rate in truth if rate not in fixed]:
            inside = (table[f"{rate}_q05"] <= truth[rate]) & (truth[rate] <= table[f"{rate}_q95"])
            scores[rate + label] = list(inside)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=100, help="epidemics of each design")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="of the first epidemic")
    parser.add_argument("--intervals-only", action="store_true", help="skip the search for change points")
    parser.add_argument("--quick", action="store_true", help="one epidemic of each kind, to check the script")
    arguments = parser.parse_args()
    seeds, shares = range(arguments.seed, arguments.seed + (1 if arguments.quick else arguments.runs)), {}
    for name in DESIGNS:
        runs = [one_run(name, seed, not arguments.intervals_only) for seed in seeds]
        shares[name] = {key: np.concatenate([run[key] for run in runs]).mean() for key in runs[0]}
    print(f"Per cent, over {len(seeds)} epidemics of each design from seed {arguments.seed}")
    print((100 * pd.DataFrame(shares).T).to_string(float_format="%.0f", na_rep="-"))


if __name__ == "__main__":
    main()
