"""Build the chosen networks, start them on the first guess, and pair them with the chosen optimiser."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pinn_sir.errors import InputError
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.curves import Networks
from pinn_sir.pinn.networks.custom import Custom
from pinn_sir.pinn.networks.laws import BASE, Level
from pinn_sir.pinn.networks.mlp import Mlp
from pinn_sir.pinn.networks.unknowns import TREND
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.settings import (
    AdamSettings,
    LbfgsSettings,
    MlpSettings,
    OptimizerSettings,
    WindowedSettings,
)
from pinn_sir.pinn.training.gauss_newton import GaussNewton
from pinn_sir.pinn.training.gradient_descent import GradientDescent
from pinn_sir.pinn.training.kernel_system import KernelSystem
from pinn_sir.pinn.training.loop import Training
from pinn_sir.pinn.training.window_basis import WindowBasis
from pinn_sir.pinn.training.window_system import WindowSystem

Architecture = WindowedSettings | MlpSettings | Callable[[], nn.Module]


def set_up_training(
    inputs: FitInputs,
    loss: Loss,
    start: np.ndarray,
    network: Architecture,
    optimizer: OptimizerSettings,
    rk4_step: float,
    seed: int,
    device: torch.device,
) -> Training:
    """`start` is what each network should give at each collocation point before training."""
    unknowns, times = loss.unknowns, torch.from_numpy(loss.times).to(device)
    # The trend draws its weights last, so that the model's networks start alike under either loss.
    names = sorted(unknowns.heads, key=lambda name: name == TREND)
    named = dict(zip(names, _bodies(network, len(names), unknowns.days, seed), strict=True))
    bodies: list[Any] = [named[name].to(device) for name in unknowns.heads]
    stepper: GaussNewton | GradientDescent
    if isinstance(optimizer, AdamSettings | LbfgsSettings):
        _start_at(bodies, times, start)
        stepper = GradientDescent(bodies, times, loss, optimizer)
    elif isinstance(network, WindowedSettings):
        basis = WindowBasis(bodies, times)
        basis.start_at(start, 1e-4)
        banded = WindowSystem(basis, loss.size, loss.parameters)
        layers = optimizer.layers or ("all" if inputs.loss.preset.follows_levels else "output")
        stepper = GaussNewton(banded, loss, 0.1, banded.unfreeze if layers == "all" else None)
    elif isinstance(network, MlpSettings):
        _start_at(bodies, times, start)
        system = KernelSystem(bodies, times, loss.size, optimizer.layers or "all", loss.parameters)
        stepper = GaussNewton(system, loss, damping=1e3)
    else:
        raise InputError(
            "Gauss-Newton needs a built-in network. With your own, set optimizer=lbfgs or optimizer=adam."
        )
    named |= {name: Level(unknowns.parameters[name + BASE]) for name in unknowns.constants}
    # A known curve is its covariate times one.
    fixed = {**unknowns.fixed, **{name: 1.0 for name in unknowns.effects if name not in named}}
    heads = {**unknowns.heads, **unknowns.constants}
    networks = Networks(
        unknowns.model,
        unknowns.population,
        unknowns.days,
        named,
        heads,
        fixed,
        unknowns.effects,
        inputs.covariates,
    )
    return Training(loss, nn.ModuleList(bodies), networks.to(device), stepper, optimizer, rk4_step, inputs)


def _bodies(network: Architecture, count: int, days: int, seed: int) -> list[nn.Module]:
    generator = torch.Generator().manual_seed(seed)
    if isinstance(network, WindowedSettings):
        return [Windowed(days, network.spacing, network.units, generator) for _ in range(count)]
    if isinstance(network, MlpSettings):
        return [Mlp(days, network.width, network.depth, generator) for _ in range(count)]
    # Other people's modules draw from the global generator, which is put back as it was.
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return [Custom(days, network) for _ in range(count)]


def _start_at(bodies: list[Any], times: Tensor, targets: np.ndarray) -> None:
    # The hidden layers move too, and large output weights would magnify each move.
    ridge = 1e-2
    if isinstance(bodies[0], Windowed):
        WindowBasis(bodies, times).start_at(targets, ridge)
        return
    for body, target in zip(bodies, torch.from_numpy(targets).to(times.device), strict=True):
        body.start_at(times, target, *([ridge] if isinstance(body, Mlp) else []))
