"""Time `pinn_sir.fit` against DeepXDE on South Korea, each on one thread.

DeepXDE gets what makes it work on these data: log states, residuals relative to I, float64, and Adam then
L-BFGS. Both are scored alike: SciPy solves the SIR model from the learned rates and first state, and the
error is the mean relative distance of that I from the observed one. Imports and scoring are not timed.
"""

import argparse
import contextlib
import io
import os
import time

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import pinn_sir

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde

CASES = pinn_sir.read_cases("south_korea")
ACTIVE, DAYS, PEOPLE = CASES.series("active"), len(CASES.dates) - 1, CASES.population
FINE = np.linspace(0, DAYS, 16 * DAYS + 1)
GOOD_ENOUGH = 0.02
CHECK_EVERY = 250


def error(beta, gamma, susceptible, infected):
    """`beta` and `gamma` are given at the times FINE."""
    rates = CubicSpline(FINE, np.stack([beta, gamma], axis=1))

    def change(t, y):
        transmission, recovery = rates(t)
        return [-transmission * y[0] * np.exp(y[1]) / PEOPLE, transmission * y[0] / PEOPLE - recovery]

    start, days = [susceptible, np.log(infected)], np.arange(DAYS + 1)
    solved = solve_ivp(change, (0, DAYS), start, t_eval=days, rtol=1e-8, atol=1e-8, max_step=0.5)
    return np.mean(np.abs(np.exp(solved.y[1]) / ACTIVE - 1))


def ours(repeats):
    """The error, the time of the first call, and the median time of later ones."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        fit = pinn_sir.fit(CASES)
        times.append(time.perf_counter() - start)
    first = fit.initial_state
    return error(fit.beta(FINE), fit.gamma(FINE), first["S"], first["I"]), times[0], np.median(times[1:])


def sir_residuals(t, y):
    """The outputs are log confirmed, log I, log R, beta and gamma."""
    slope = [dde.grad.jacobian(y, t, i=index) for index in range(3)]
    confirmed, infected, removed = y[:, :3].exp().split(1, dim=1)
    infecting, gamma = y[:, 3:4] * (1 - confirmed / PEOPLE), y[:, 4:]
    return [
        slope[0] * confirmed / infected - infecting,
        slope[1] - infecting + gamma,
        slope[2] * removed / infected - gamma,
    ]


def deepxde_model(logs):
    days = np.arange(DAYS + 1.0)[:, None]
    observations = [dde.icbc.PointSetBC(days, logs[:, [index]], component=index) for index in range(3)]
    data = dde.data.PDE(
        dde.geometry.TimeDomain(0, DAYS), sir_residuals, observations, 3 * DAYS, train_distribution="uniform"
    )
    centre, spread = torch.tensor(logs.mean(axis=0)), torch.tensor(logs.std(axis=0))
    network = dde.nn.FNN([1, 32, 32, 32, 5], "tanh", "Glorot normal")
    # Time from -4 to 4 lets it follow sharp turns, and gave a lower error than -1 to 1.
    network.apply_feature_transform(lambda t: 4 * (2 * t / DAYS - 1))
    network.apply_output_transform(
        lambda _, z: torch.cat(
            [
                centre + spread * z[:, :3],
                torch.nn.functional.softplus(z[:, 3:4] - 2),
                (z[:, 4:] - 3).sigmoid(),
            ],
            dim=1,
        )
    )
    return dde.Model(data, network)


class Scorer(dde.callbacks.Callback):
    """Keeps (seconds of training, error) every few steps."""

    def __init__(self):
        super().__init__()
        self.history, self.next_check, self.start = [], CHECK_EVERY, time.perf_counter()

    def on_epoch_end(self):
        if self.model.train_state.step >= self.next_check:
            paused = time.perf_counter()
            y = self.model.predict(FINE[:, None])
            score = error(y[:, 3], y[:, 4], PEOPLE - np.exp(y[0, 0]), np.exp(y[0, 1]))
            self.history.append((paused - self.start, score))
            self.next_check += CHECK_EVERY
            self.start += time.perf_counter() - paused


def theirs(steps):
    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)
    dde.optimizers.set_LBFGS_options(maxiter=steps, maxfun=10 * steps)
    dde.optimizers.config.LBFGS_options |= {"iter_per_step": CHECK_EVERY, "fun_per_step": 10 * CHECK_EVERY}
    logs = np.log(np.stack([CASES.series(name) for name in ("confirmed", "active", "removed")], axis=1))
    model, scorer = deepxde_model(logs), Scorer()
    weights = [10] * 3 + [1] * 3
    model.compile("adam", lr=1e-3, loss_weights=weights)
    model.train(iterations=steps, callbacks=[scorer])
    model.compile("L-BFGS", loss_weights=weights)
    model.train(callbacks=[scorer])
    return np.array(scorer.history)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="250 steps of each optimiser, not 5000")
    quick = parser.parse_args().quick
    torch.set_num_threads(1)
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        our_error, cold, warm = ours(1 if quick else 20)
        history = theirs(CHECK_EVERY if quick else 5000)
    print(f"pinn_sir: {our_error:.2%} in {warm:.3f} s ({cold:.3f} s on the first call)")
    good = history[history[:, 1] <= GOOD_ENOUGH]
    marks = {"its lowest error": history[history[:, 1].argmin()], "its last step": history[-1]}
    marks |= {f"first within {GOOD_ENOUGH:.0%}": good[0]} if len(good) else {}
    for name, (seconds, score) in marks.items():
        print(
            f"DeepXDE, {name}: {score:.2%} in {seconds:.1f} s, {seconds / warm:.0f} times as long "
            f"({seconds / cold:.0f} times the first call)"
        )


if __name__ == "__main__":
    main()
