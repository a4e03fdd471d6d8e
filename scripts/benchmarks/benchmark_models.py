"""Time `estimate` against odeint under Nelder-Mead, and the exact chain against a plain Python loop."""

import argparse
import math
import random
import time

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize

import pinn_sir

SIGMA, GAMMA, FATALITY, ARRIVALS, DEPARTURES = 1 / 6, 1 / 2.4, 1e-4, 70_000, 40_000
BOYS, SCHOOL_BETA, SCHOOL_GAMMA, SCHOOL_DAYS = 763, 0.00218, 0.452, 30


def seird(y, t, r0):
    S, E, I, R, _ = y
    living = S + E + I + R
    infections, carriers = r0 * GAMMA * S * I / living, (E + I) / living
    return [
        -infections - DEPARTURES + (1 - carriers) * ARRIVALS,
        infections - SIGMA * E + carriers * ARRIVALS,
        SIGMA * E - GAMMA * I,
        (1 - FATALITY) * GAMMA * I,
        FATALITY * GAMMA * I,
    ]


def scipy_r0(counts):
    """The point estimate alone, from a start near the answer."""

    def cost(x):
        infectious = odeint(seird, [126_800_000, 0, 1, 0, 0], np.arange(len(counts)), args=(x[0],))[:, 2]
        return np.sum(infectious - counts * np.log(infectious))

    return minimize(cost, [2.5], method="Nelder-Mead").x[0]


def our_r0(cases):
    """With the search for a start, profile intervals, bands and tables."""
    rates = {"sigma": SIGMA, "gamma": GAMMA, "fatality": FATALITY, "n_in": ARRIVALS, "n_out": DEPARTURES}
    options = {"objective": "poisson", "active_from": "confirmed", "initial": {"I": 1}, "fit_initial": False}
    result = pinn_sir.estimate(cases, model="seird_travel", rates=rates, **options)
    return result.estimates.set_index("name").value["r0"]


def one_chain(uniform, beta=SCHOOL_BETA, gamma=SCHOOL_GAMMA, days=SCHOOL_DAYS):
    """Gillespie's direct method, keeping the state at the end of each day."""
    susceptible, infected, now, day, history = BOYS - 1, 1, 0.0, 0, []
    while infected and day <= days:
        infection = beta * susceptible * infected
        total = infection + gamma * infected
        now -= math.log(1 - uniform()) / total
        while day < now and day <= days:
            history.append((susceptible, infected))
            day += 1
        if uniform() * total < infection:
            susceptible -= 1
            infected += 1
        else:
            infected -= 1
    return history + [(susceptible, infected)] * (days + 1 - len(history))


def loop_final_size(runs):
    uniform = random.Random(0).random
    return np.mean([BOYS - one_chain(uniform)[-1][0] for _ in range(runs)])


def our_final_size(runs):
    """With the quantile bands and tables."""
    rates = {"beta": SCHOOL_BETA * BOYS, "gamma": SCHOOL_GAMMA}
    result = pinn_sir.simulate(rates=rates, population=BOYS, days=SCHOOL_DAYS, method="exact", runs=runs)
    return result.runs["final_size"].mean()


def race(title, contestants, repeats):
    """Print each one's answer and best processor time. They take turns, so that load falls on both alike."""
    best, answers = dict.fromkeys(contestants, math.inf), {}
    for _ in range(repeats):
        for name, work in contestants.items():
            started = time.process_time()
            answers[name] = work()
            best[name] = min(best[name], time.process_time() - started)
    print(title)
    for name in contestants:
        print(f"  {name:<24}{best[name]:8.3f} s   {answers[name]:.5f}")
    peer, ours = best.values()
    print(f"  pinn_sir is {peer / max(ours, 1e-9):.1f} times as fast")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one repeat of a few chains")
    quick = parser.parse_args().quick
    cases = pinn_sir.read_cases("japan_early", population=126_800_001)
    counts, runs = cases.series("confirmed"), 200 if quick else 10_000
    fits = {"odeint and Nelder-Mead": lambda: scipy_r0(counts), "pinn_sir.estimate": lambda: our_r0(cases)}
    race("SEIRD Poisson fit to Japan's early counts: time, R0", fits, 1 if quick else 20)
    chains = {
        "plain Python loop": lambda: loop_final_size(runs),
        "pinn_sir.simulate": lambda: our_final_size(runs),
    }
    race(f"{runs:,} exact boarding-school chains: time, mean final size", chains, 1 if quick else 5)


if __name__ == "__main__":
    main()
