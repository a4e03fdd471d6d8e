"""Learn two constants of an SIR model with feedback, by `pinn_sir.fit` and by DeepXDE, each on one thread.

The flow of infection is β S I / (1 + a I), with β = 0.4 and a = 200, and γ is known. DeepXDE gets what makes
it work: log I, log constants, residuals relative to I, float64, and Adam then L-BFGS. Imports are not timed.
"""

import argparse
import contextlib
import io
import os
import time
from pathlib import Path

import numpy as np
import torch
from _timing import median_seconds
from threadpoolctl import threadpool_limits

import pinn_sir
from pinn_sir import Flow, Model, Rate

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde

PEOPLE = 1_000_000
GAMMA = 0.15
TRUTH = np.array([0.4, 200])
# The relative errors within which β and a count as found.
GOOD_ENOUGH = np.array([0.03, 0.05])
CHECK_EVERY = 100
CARE = Model(
    "care",
    ("S", "I", "R"),
    (Rate("beta"), Rate("gamma", default=GAMMA), Rate("a")),
    (
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I / (1 + k.a * y.I), reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
    ),
)


def ours(cases):
    estimates = pinn_sir.fit(cases, model=CARE, inputs={"beta": [], "a": []}).estimates
    return estimates.set_index("name")["value"][["beta", "a"]].to_numpy()


class Recorder(dde.callbacks.Callback):
    """Keeps the seconds of training, β and a every few steps."""

    def __init__(self, logs):
        super().__init__()
        self.logs, self.history, self.start = logs, [], time.perf_counter()

    def on_epoch_end(self):
        if self.model.train_state.step >= CHECK_EVERY * len(self.history):
            self.history.append((time.perf_counter() - self.start, *(x.exp().item() for x in self.logs)))


def theirs(counts, steps):
    dde.config.set_default_float("float64")
    dde.config.set_random_seed(0)
    dde.optimizers.set_LBFGS_options(maxiter=steps, maxfun=10 * steps)
    dde.optimizers.config.LBFGS_options |= {"iter_per_step": CHECK_EVERY, "fun_per_step": 10 * CHECK_EVERY}
    # It starts a factor of two from the truth, which is nearer than our own first guess of a.
    logs, days = [dde.Variable(float(x)) for x in np.log(TRUTH / 2)], len(counts)

    def per_infected(y):
        """The outputs are S and log I, as population fractions."""
        return logs[0].exp() * y[:, :1] / (1 + (logs[1] + y[:, 1:]).exp())

    def residuals(t, y):
        slope_s, slope_log_i = (dde.grad.jacobian(y, t, i=index) for index in range(2))
        return [slope_s / y[:, 1:].exp() + per_infected(y), slope_log_i - per_infected(y) + GAMMA]

    middays = np.arange(days)[:, None] + 0.5
    reported = dde.icbc.PointSetOperatorBC(
        middays, np.log(counts / PEOPLE)[:, None], lambda _, y, __: per_infected(y).log() + y[:, 1:]
    )
    data = dde.data.PDE(
        dde.geometry.TimeDomain(0, days), residuals, [reported], days, train_distribution="uniform"
    )
    network = dde.nn.FNN([1, 32, 32, 32, 2], "tanh", "Glorot normal")
    network.apply_feature_transform(lambda t: 4 * (2 * t / days - 1))
    pace, level = counts.mean() / PEOPLE, np.log(counts.mean() / PEOPLE / GAMMA)
    network.apply_output_transform(
        lambda t, z: torch.cat([1 - pace * t * (1 + z[:, :1]), level + z[:, 1:]], dim=1)
    )
    model, recorder = dde.Model(data, network), Recorder(logs)
    for optimiser, rate, iterations in (("adam", 3e-3, steps), ("L-BFGS", None, None)):
        model.compile(optimiser, lr=rate, loss_weights=[100, 100, 1], external_trainable_variables=logs)
        model.train(iterations=iterations, callbacks=[recorder])
    return np.array(recorder.history)


def described(values):
    errors = values / TRUTH - 1
    return f"beta {values[0]:.4f} ({errors[0]:+.1%}), a {values[1]:.1f} ({errors[1]:+.1%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100 steps of each optimiser")
    parser.add_argument(
        "--steps", type=int, default=400, help="of each optimiser. More take longer to get there"
    )
    arguments = parser.parse_args()
    path = Path(os.environ["PINN_SIR_DATA"]).parent / "cases" / "feedback.csv"
    cases, counts = (
        pinn_sir.read_cases(path, population=PEOPLE),
        np.loadtxt(path, delimiter=",", skiprows=1, usecols=1),
    )
    torch.set_num_threads(1)
    # An optimiser's first step imports much of torch.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)]).step()
    with threadpool_limits(1), contextlib.redirect_stdout(io.StringIO()):
        found, (seconds,) = ours(cases), median_seconds([lambda: ours(cases)], 1 if arguments.quick else 7)
        history = theirs(counts, CHECK_EVERY if arguments.quick else arguments.steps)
    print(f"pinn_sir: {described(found)} in {seconds:.2f} s")
    missed = np.flatnonzero((np.abs(history[:, 1:] / TRUTH - 1) > GOOD_ENOUGH).any(axis=1))
    marks = {"its last step": history[-1]}
    if missed[-1] + 1 < len(history):
        marks["within 3% and 5% from then on"] = history[missed[-1] + 1]
    for name, (taken, *values) in marks.items():
        timing = f"{taken:.1f} s, {taken / seconds:.0f} times as long"
        print(f"DeepXDE, {name}: {described(np.array(values))} in {timing}")


if __name__ == "__main__":
    main()
