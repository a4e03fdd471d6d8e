"""How well `phases` finds known change points, and how often its 90% intervals hold the truth.

    python scripts/study_phases.py [--runs 100]

The epidemics are made here, without the package's solvers: SIR-F with one to three changes in transmission.
"""

import argparse

import numpy as np
import pandas as pd

import pinn_sir

POPULATION, STEPS_PER_DAY = 20_000_000, 40
SIGMA, KAPPA, THETA = 0.08, 0.002, 0.005
FIRST_DAY = pd.Timestamp("2021-01-01")
NOISES = ("none", "chance", "reports", "levels")


def draw_phases(generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The length and the transmission rate of each phase. Growth and decline take turns."""
    count = generator.integers(2, 5)
    growing = np.arange(count) % 2 == 0
    rho = np.where(growing, generator.uniform(0.14, 0.2, count), generator.uniform(0.04, 0.08, count))
    return generator.integers(20, 46, count), rho


def epidemic(daily_rho: np.ndarray, noise: str, generator: np.random.Generator) -> pd.DataFrame:
    """Whole counts from 200 infected people.

    chance: every event is random. reports: each day's new reports are off by 15% and by Poisson noise.
    levels: the active, recovered and dead of each day are off by 1%.
    """
    state = np.array([200.0, 100.0, 5.0])
    rows = [state]
    for rho in daily_rho[:-1]:
        for _ in range(STEPS_PER_DAY):
            infections = rho * (1 - state.sum() / POPULATION)
            flows = (
                np.array([(1 - THETA) * infections, THETA * infections, SIGMA, KAPPA])
                * state[0]
                / STEPS_PER_DAY
            )
            ill, sudden, recovered, dead = generator.poisson(flows) if noise == "chance" else flows
            state = state + np.array([ill - recovered - dead, recovered, sudden + dead])
        rows.append(state)
    levels = np.array(rows)
    if noise == "levels":
        levels *= generator.lognormal(0, 0.01, levels.shape)
    totals = np.column_stack([levels.sum(axis=1), levels[:, 1:]])
    if noise == "reports":
        new = np.diff(totals, axis=0)
        totals[1:] = totals[0] + generator.poisson(new * generator.gamma(44, 1 / 44, new.shape)).cumsum(
            axis=0
        )
    table = pd.DataFrame(totals.round(), columns=["confirmed", "recovered", "deaths"])
    return table.assign(date=pd.date_range(FIRST_DAY, periods=len(table)))


def one_run(noise: str, seed: int) -> dict[str, float]:
    generator = np.random.default_rng(seed)
    lengths, rho = draw_phases(generator)
    cases = pinn_sir.read_cases(epidemic(np.repeat(rho, lengths), noise, generator), population=POPULATION)
    truth, scores = lengths.cumsum()[:-1], {}
    for name, refine in (("trend", False), ("refined", True)):
        found = (pinn_sir.phases(cases, refine=refine).table["start"][1:] - FIRST_DAY).dt.days.to_numpy()
        scores[f"{name}: within 2 days"] = np.mean([(np.abs(found - day) <= 2).any() for day in truth])
        scores[f"{name}: right count"] = len(found) == len(truth)
    table = pinn_sir.phases(cases, change_points=FIRST_DAY + pd.to_timedelta(truth, "D")).table
    for name, value in {
        "rho": rho,
        "sigma": SIGMA,
        "kappa": KAPPA,
        "theta": THETA,
        "rt": rho * (1 - THETA) / (SIGMA + KAPPA),
    }.items():
        covered = (table[f"{name}_q05"] <= value) & (value <= table[f"{name}_q95"])
        scores[f"{name} covered"] = np.nan if noise == "none" else covered.mean()
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, default=100, help="epidemics for each kind of noise")
    parser.add_argument("--quick", action="store_true", help="one epidemic of each kind, to check the script")
    arguments = parser.parse_args()
    runs = 1 if arguments.quick else arguments.runs
    shares = {noise: pd.DataFrame([one_run(noise, seed) for seed in range(runs)]).mean() for noise in NOISES}
    print(f"Per cent, over {runs} epidemics for each kind of noise")
    print((100 * pd.DataFrame(shares)).to_string(float_format="%.0f", na_rep="-"))


if __name__ == "__main__":
    main()
