"""The whole method: networks, loss = observation + ODE + smoothness, training, and the check by RK4."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from torch import nn

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import require_cases
from pinn_sir.devices import resolve_device
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.generation import resolve_generation
from pinn_sir.dynamics.model import Model
from pinn_sir.options import require_choice, require_mapping, require_range, require_whole
from pinn_sir.pinn.equations import equations_of
from pinn_sir.pinn.holdout import hold_out, holdout_score
from pinn_sir.pinn.inputs import FitInputs, select_inputs
from pinn_sir.pinn.laws.calibration import calibrated
from pinn_sir.pinn.laws.results import doubts, estimate, with_laws
from pinn_sir.pinn.laws.settings import NO_LAWS, LawSettings
from pinn_sir.pinn.loading import earlier_fit
from pinn_sir.pinn.loss.counts import background_terms, count_terms
from pinn_sir.pinn.loss.custom import Residuals, custom_terms, require_terms
from pinn_sir.pinn.loss.laws import law_terms, start_laws, with_first_day
from pinn_sir.pinn.loss.levels import level_terms
from pinn_sir.pinn.loss.smoothness import random_walk_terms, slope_terms
from pinn_sir.pinn.loss.term import BUILT_IN
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.unknowns import choose_unknowns
from pinn_sir.pinn.prior.learned import NO_BELIEF, Belief, LearnedPrior
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.posterior import Posterior, laplace
from pinn_sir.pinn.results.remarks import remarks
from pinn_sir.pinn.results.residuals import residual_warnings
from pinn_sir.pinn.results.scatter import scatter_deviations
from pinn_sir.pinn.results.tables import daily_numbers
from pinn_sir.pinn.results.verification import OUT_OF_STEPS, verify
from pinn_sir.pinn.series import MakeLikelihood
from pinn_sir.pinn.settings import (
    LOSSES,
    NETWORKS,
    OPTIMIZERS,
    OptimizerSettings,
    VerifySettings,
    WindowedSettings,
    choose,
)
from pinn_sir.pinn.severity import deaths_per_case
from pinn_sir.pinn.training.first_guess import as_curves
from pinn_sir.pinn.training.loop import Training
from pinn_sir.pinn.training.setup import Architecture, set_up_training
from pinn_sir.pinn.training.warm_start import warm_targets

Choice = str | Mapping[str, Any]
Hook = Callable[[Training], None] | None


def build_loss(
    inputs: FitInputs, own_terms: Mapping[str, Residuals], belief: Belief = NO_BELIEF
) -> tuple[Loss, np.ndarray]:
    """The loss over a network for each compartment and learned rate, and the outputs at which they start."""
    equations, preset = equations_of(inputs.model), inputs.loss.preset
    guess = equations.first_guess(as_curves(inputs))
    unknowns = choose_unknowns(inputs, guess)
    start = unknowns.outputs_for(guess)
    start_laws(unknowns, guess, start)
    if preset.follows_levels:
        observation = level_terms(inputs, unknowns, guess)
    else:
        observation = count_terms(inputs, guess, equations.flow_sums)
    prior = LearnedPrior(inputs, unknowns, observation, belief) if preset.has_posterior else None
    terms = [
        *observation,
        *(prior.terms + random_walk_terms(unknowns, inputs.report_days) if prior else slope_terms(unknowns)),
        *background_terms(inputs, unknowns),
        *law_terms(inputs, unknowns),
        *with_first_day(equations.terms(inputs, unknowns, guess), inputs, unknowns, guess),
        *custom_terms(own_terms, unknowns, start),
    ]
    return Loss(unknowns, terms, inputs.loss.weights, prior), start


@dataclass
class FitJob:
    """The arguments of `fit`, with hooks for a command that shows progress and keeps checkpoints."""

    model: str | Model
    rates: Mapping[str, float | str | None] | None
    loss: Choice
    network: Choice | Callable[[], nn.Module]
    optimizer: Choice
    serial_interval: float
    rk4_step: float
    warm_start: FitResult | str | os.PathLike[str] | None
    seed: int
    device: str | torch.device
    terms: Mapping[str, Residuals] | None = None
    generation: Any = None
    likelihoods: Mapping[str, MakeLikelihood] | None = None
    laws: LawSettings = NO_LAWS

    def run(self, cases: Cases, restore: Hook = None, watch: Hook = None) -> Fit:
        """`restore` may load a checkpoint. `watch` sees the training at the start and after each step."""
        with numerics():
            inputs = self.inputs(cases)
            loss, start = build_loss(inputs, self.terms or {})
            if earlier := earlier_fit(self.warm_start, ""):
                start = warm_targets(earlier, loss.unknowns, start, inputs.cases.dates[0])
            return self.train(inputs, loss, start, restore, watch)

    def train(self, inputs: FitInputs, loss: Loss, start: np.ndarray, restore: Hook, watch: Hook) -> Fit:
        network: Any = self.network if callable(self.network) else choose("network", self.network, NETWORKS)
        optimizer = choose("optimizer", self.optimizer, OPTIMIZERS)
        training = pilot = self.set_up(inputs, loss, start, network, optimizer)
        has_posterior = inputs.loss.preset.has_posterior
        if (has_posterior or loss.parameters) and not training.banded:
            # Only the default method learns the noise and the posterior, so it goes first and hands them on.
            pilot = replace(self, rk4_step=VerifySettings.step).set_up(inputs, loss, start)
            pilot.run()
            if loss.parameters:
                # They go on from the pilot's values, which suit only the pilot's curves.
                training = self.set_up(inputs, loss, pilot.outputs[:, 0].cpu().numpy(), network, optimizer)
        if restore:
            restore(training)
        solution = training.run(watch)

        if has_posterior:
            posterior = laplace(pilot, self.seed)
            noise = training.learned_noise(posterior.variances)
        else:
            posterior, noise = _of_levels(training, pilot, self.seed), {}
        position = training.position
        notes, warnings = remarks(inputs, noise, self.serial_interval)
        warnings += residual_warnings(noise, inputs.cases.dates)
        deviations = calibrated(pilot, training.networks, with_laws(training.networks, posterior.deviations))
        numbers = estimate(training.networks, deviations, loss.parameters, inputs.initial)
        numbers |= deaths_per_case(inputs, noise)
        warnings += doubts(training.networks, deviations, numbers)
        if loss.parameters and not has_posterior:
            warnings.append(
                "Under loss=levels the intervals of the estimates take each level's error as its own, and so "
                "are too narrow for running totals. For intervals that hold, set loss=counts."
            )
        if position.stopped == OUT_OF_STEPS:
            warnings.append("Training used all of optimizer.max_steps. More steps may change the curves.")
        effective = daily_numbers(training.networks)["r_effective"]
        return Fit(
            cases=inputs.cases,
            networks=training.networks,
            loss=inputs.loss,
            observed=inputs.observed,
            loss_values=training.losses(),
            serial_interval=float(self.serial_interval),
            solution=solution.states,
            verdict=verify(
                inputs, solution, effective, noise, position.stopped, position.steps, bool(training.banded)
            ),
            deviations=deviations,
            numbers=numbers,
            holdout=holdout_score(inputs, loss, training.outputs),
            noise=noise,
            notes=tuple(notes),
            training_warnings=tuple(warnings),
        )

    def set_up(
        self,
        inputs: FitInputs,
        loss: Loss,
        start: np.ndarray,
        network: Architecture | None = None,
        optimizer: OptimizerSettings | None = None,
    ) -> Training:
        """By the default method, unless another is given."""
        method = network or WindowedSettings(), optimizer or OptimizerSettings()
        return set_up_training(
            inputs, loss, start, *method, self.rk4_step, self.seed, resolve_device(self.device)
        )

    def inputs(self, cases: Cases) -> FitInputs:
        require_cases(cases, "A fit", "fit(read_cases(table, population=...))")
        require_range("serial_interval", self.serial_interval, 0, above=True)
        self.seed, self.rk4_step = (
            require_whole("seed", self.seed, 0, 2**63 - 1),
            VerifySettings(self.rk4_step).step,
        )
        model, loss = resolve_model(self.model), choose("loss", self.loss, LOSSES)
        require_terms(self.terms or {})
        for name in loss.weights:
            require_choice("loss term in loss.weights", name, [*BUILT_IN, *(self.terms or ())])
        likelihoods = require_mapping("likelihoods", self.likelihoods)
        generation = resolve_generation(self.generation)
        return hold_out(select_inputs(cases, model, self.rates, loss, generation, likelihoods, self.laws))


def _of_levels(training: Training, pilot: Training, seed: int) -> Posterior:
    """The curves' bands come from their scatter. Parameters and laws have none, and take Laplace's."""
    networks = training.networks
    draws = laplace(pilot, seed).deviations if training.loss.parameters else {}
    scatter = {name: x for name, x in scatter_deviations(networks, seed).items() if name not in networks.laws}
    return Posterior(draws | scatter, {})


@contextmanager
def numerics() -> Iterator[None]:
    """Trial steps may overflow, and are then rejected. The bands are too narrow for BLAS's threads to pay."""
    # Once it has freed a block this large, glibc reuses a step's arrays. It would map each one afresh.
    np.empty(31 * 2**20, np.uint8)
    with np.errstate(all="ignore"), _blas().limit(limits=1, user_api="blas"), torch.inference_mode(False):
        yield


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()
