"""The main job: train the networks on reported counts, and verify them by RK4."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import nn

from pinn_sir.data.cases import Cases
from pinn_sir.devices import resolve_device
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.options import require_range, require_whole
from pinn_sir.pinn.inputs import select_inputs
from pinn_sir.pinn.loss.objective import Objective
from pinn_sir.pinn.results.fitted import Fit, load
from pinn_sir.pinn.results.posterior import draw_deviations
from pinn_sir.pinn.results.verification import verify
from pinn_sir.pinn.settings import (
    LOSSES,
    NETWORKS,
    OPTIMIZERS,
    SERIAL_INTERVAL,
    OptimizerSettings,
    VerifySettings,
    WindowedSettings,
    choose,
)
from pinn_sir.pinn.training.loop import STEP_LIMIT, Training
from pinn_sir.pinn.training.setup import is_default, set_up_training
from pinn_sir.pinn.training.warm_start import warm_targets

Choice = str | Mapping[str, Any]
Hook = Callable[[Training], None] | None


def fit(
    cases: Cases,
    *,
    model: str | Model = "sir",
    rates: Mapping[str, float | None] | None = None,
    loss: Choice = "auto",
    network: Choice | Callable[[], nn.Module] = "windowed",
    optimizer: Choice = "gauss_newton",
    serial_interval: float = SERIAL_INTERVAL,
    rk4_step: float = VerifySettings.step,
    warm_start: Fit | str | os.PathLike[str] | None = None,
    seed: int = 0,
    device: str | torch.device = "cpu",
) -> Fit:
    """Learn time-varying rates from `cases`, as `read_cases` returns them. Nothing is written or printed.

    A number in `rates` fixes that rate. `loss`, `network` and `optimizer` each take a name, or a mapping of
    that config group's keys such as {"name": "mlp", "width": 32}. `network` also takes a function that makes
    a torch module. `warm_start` is an earlier fit of the same model to start from.
    A fit that fails its verification is still returned: see its `verdict`.
    """
    job = FitJob(model, rates, loss, network, optimizer, serial_interval, rk4_step, warm_start, seed, device)
    return job.run(cases)


@dataclass
class FitJob:
    """The arguments of `fit`, with hooks for a command that shows progress and keeps checkpoints."""

    model: str | Model
    rates: Mapping[str, float | None] | None
    loss: Choice
    network: Choice | Callable[[], nn.Module]
    optimizer: Choice
    serial_interval: float
    rk4_step: float
    warm_start: Fit | str | os.PathLike[str] | None
    seed: int
    device: str | torch.device

    def run(self, cases: Cases, restore: Hook = None, watch: Hook = None) -> Fit:
        """`restore` may load a checkpoint. `watch` sees the training at the start and after each step."""
        if not isinstance(cases, Cases):
            raise InputError(
                "A fit needs what pinn_sir.read_cases returns: fit(read_cases(table, population=...))."
            )
        require_range("serial_interval", self.serial_interval, 0, above=True)
        self.seed = require_whole("seed", self.seed, 0, 2**63 - 1)
        # Trial steps may overflow, and are then rejected. The bands are too narrow for BLAS's threads to pay.
        with np.errstate(all="ignore"), _blas().limit(limits=1, user_api="blas"), torch.inference_mode(False):
            return self._run(cases, restore, watch)

    def _run(self, cases: Cases, restore: Hook, watch: Hook) -> Fit:
        model = resolve_model(self.model)
        network: Any = self.network if callable(self.network) else choose("network", self.network, NETWORKS)
        optimizer = choose("optimizer", self.optimizer, OPTIMIZERS)
        shared = (VerifySettings(self.rk4_step).step, self.seed, resolve_device(self.device))
        inputs = select_inputs(cases, model, model.fixed_rates(self.rates), choose("loss", self.loss, LOSSES))
        objective = Objective(inputs)
        if self.warm_start is not None:
            earlier = self.warm_start if isinstance(self.warm_start, Fit) else load(self.warm_start)
            objective.start = warm_targets(earlier, objective, inputs.cases.dates[0])
        pilot = None
        if objective.learners and not is_default(network, optimizer):
            # Only the default method learns the noise and the posterior, so it goes first and hands them on.
            pilot = set_up_training(
                objective, WindowedSettings(), OptimizerSettings(), VerifySettings.step, *shared[1:]
            )
            pilot.run()
        training = set_up_training(objective, network, optimizer, *shared)
        if restore:
            restore(training)
        solution = training.run(watch)
        position = training.position
        noise = objective.learned_noise(training.outputs)
        verdict = verify(inputs, solution, noise, position.stopped, position.steps)
        warnings = list(inputs.warnings)
        if position.stopped == STEP_LIMIT:
            warnings.append("Training used all of optimizer.max_steps. More steps may change the curves.")
        return Fit(
            cases=inputs.cases,
            networks=training.networks,
            loss=inputs.loss,
            serial_interval=float(self.serial_interval),
            solution=solution.states,
            verdict=verdict,
            deviations=draw_deviations(pilot or training, self.seed) if objective.learners else {},
            noise=noise,
            notes=inputs.notes,
            training_warnings=tuple(warnings),
        )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
