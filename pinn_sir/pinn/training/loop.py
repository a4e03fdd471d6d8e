"""The training loop, which can be watched, stopped and resumed."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pinn_sir.observation.noise import Noise
from pinn_sir.pinn import grid
from pinn_sir.pinn.equations import equations_of
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.term import OBSERVATION, ODE, SMOOTHNESS, Term
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.curves import Networks, stacked_outputs
from pinn_sir.pinn.results.residuals import check_residuals, innovations
from pinn_sir.pinn.results.solution import CheckedSolution, solve_again
from pinn_sir.pinn.results.verification import NETWORK_LIMIT, OUT_OF_STEPS, SETTLED, STUCK
from pinn_sir.pinn.settings import OptimizerSettings
from pinn_sir.pinn.training.gauss_newton import GaussNewton
from pinn_sir.pinn.training.gradient_descent import GradientDescent
from pinn_sir.pinn.training.window_system import WindowSystem

_MOST_ADAPTATIONS = 20
# Noise and smoothness count as learned once the curves move by less than this many tolerances in a step.
_ADAPTED = 3.0
# The prior is chosen after a few steps under a rough one, once a step moves the curves by under _NEAR
# tolerances.
_ROUGH_STEPS = 2
_MOST_ROUGH_STEPS = 6
_NEAR = 100.0
# If the solution strays from the networks, the equations' deviations are divided by _TIGHTENING.
_MOST_TIGHTENINGS = 4
_TIGHTENING = 5.0
# A step that lowers the loss by less than this many tolerances, as a fraction, also ends training.
_STALLED = 0.03


@dataclass
class _Position:
    steps: int = 0
    adaptations_left: int = 0
    prior_chosen: bool = False
    tightenings: int = 0
    stopped: str = ""


class Training:
    """Trains until the curves settle. If RK4 then drifts from the networks, tightens the ODE and goes on."""

    def __init__(
        self,
        loss: Loss,
        bodies: nn.ModuleList,
        networks: Networks,
        stepper: GaussNewton | GradientDescent,
        settings: OptimizerSettings,
        rk4_step: float,
        inputs: FitInputs,
    ) -> None:
        self.loss, self.bodies, self.networks, self.stepper = loss, bodies, networks, stepper
        self.settings, self.rk4_step, self.inputs = settings, rk4_step, inputs
        self.equations = equations_of(inputs.model)
        self.position, self.outputs = _Position(), stepper.outputs()
        self._solution: CheckedSolution | None = None
        self._smoothness_weight = loss.weights[SMOOTHNESS]
        # Only the banded normal equations give the leverages from which noise and smoothness are learned.
        system = getattr(stepper, "system", None)
        self.banded = system if isinstance(system, WindowSystem) else None
        self._learning = [term for term in loss.terms if term.learner and self.banded]
        if self._learning:
            self.position.adaptations_left = _MOST_ADAPTATIONS
            # The weekday pattern and the outliers are taken out first, lest the rates absorb them.
            self._adapt(3 * [t for t in self._learning if t.group == OBSERVATION], np.full(loss.size, 0.1))

    def run(self, watch: Callable[["Training"], None] | None = None) -> CheckedSolution:
        while True:
            self._weigh_smoothness()
            if watch:
                watch(self)
            if self.position.stopped:
                return self._solution or solve_again(self.inputs, self.networks, self.rk4_step)
            self.advance()

    def run_roughly(self) -> None:
        """Only until the prior is chosen. The curves are then near enough to be linearised."""
        while not (self.position.prior_chosen or self.position.stopped):
            self.advance()

    def widening(self, *, rivals: bool) -> np.ndarray:
        """The factor on each row's variance in the posterior. See `LearnedPrior.widening`."""
        loss, outputs = self.loss, self.outputs
        if not loss.prior:
            return np.ones(loss.size)
        return loss.prior.widening(loss.terms, loss.state(outputs), loss.predict(outputs), rivals=rivals)

    def posterior(self, widening: np.ndarray) -> tuple[WindowSystem, np.ndarray, np.ndarray]:
        """Laplace's: the factored system, the step to its centre, and the slopes of its residuals."""
        assert isinstance(self.stepper, GaussNewton) and self.banded
        linear = self.stepper.factor_undamped(widening)
        return self.banded, self.banded.solve(linear.residuals)[0], linear.slopes

    def costs(self) -> dict[str, float]:
        return self.loss.costs(self.loss.predict(self.outputs))

    def losses(self) -> dict[str, float]:
        return self.loss.by_group(self.loss.predict(self.outputs, checked=True))

    def learned_noise(self, variances: Mapping[str, np.ndarray]) -> dict[str, Noise]:
        """For each series with a likelihood. `variances` is the doubt in their predictions, by term."""
        predictions, state, found = self.loss.predict(self.outputs), self.loss.state(self.outputs), {}
        residuals = innovations(self.loss.prior, state, predictions) if self.loss.prior else {}
        for name, series in self.inputs.series.items():
            term, (start, end, _) = self.loss[f"observed/{name}"], series.reports.periods
            noise = term.likelihood.summary(predictions[term.rows], end, end - start)
            more = {"log_variance": variances[term.name]} if term.name in variances else {}
            if series.drifts:
                drift, stencil = next(iter(term.parts.items()))
                more["fraction"] = (
                    series.observation.fraction * drift(state)[stencil.point].exp().cpu().numpy()
                )
            if name in residuals:
                more["residual"] = residuals[name]
                more["missed"] = check_residuals(replace(noise, more=more)).missed
            found[name] = replace(noise, more={**noise.more, **more})
        return found

    def daily_curves(self) -> dict[str, np.ndarray]:
        """Compartments in people, and the learned rates, as they stand."""
        state = self.loss.state(self.outputs)
        learned = (name for name in self.networks.names if name not in self.loss.unknowns.fixed)
        return {name: state[name][:: grid.PER_DAY].cpu().numpy() for name in learned}

    def state_dict(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).state_dict() for name in ("loss", "bodies", "stepper")}
        return deepcopy({"position": asdict(self.position), **parts})

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.position = _Position(**state["position"])
        for name in ("loss", "bodies", "stepper"):
            getattr(self, name).load_state_dict(state[name])
        self.outputs = self.stepper.outputs()

    def advance(self) -> None:
        position, before, numbers = self.position, self.outputs, self.loss.parameters.read()
        moved = self.stepper.advance()
        position.steps += self.stepper.steps_per_advance
        self.outputs, self._solution = self.stepper.outputs(), None
        moves = np.abs(self.loss.parameters.read() - numbers) / self.loss.parameters.scales()
        change = moves.max(initial=self._change(before, self.outputs)) / max(self.settings.tolerance, 1e-300)
        if isinstance(self.stepper, GaussNewton):
            # A curve that the data leave free, as in a gap, can creep for ever with no gain.
            change = min(change, self.stepper.fall / max(_STALLED * self.settings.tolerance, 1e-300))
        out_of_steps = position.steps >= self.settings.max_steps
        if self.banded and position.adaptations_left and not out_of_steps:
            position.adaptations_left -= 1
            if change < _ADAPTED and position.prior_chosen and position.steps > _ROUGH_STEPS + 1:
                position.adaptations_left = 0
            else:
                self._adapt(self._learning, self.banded.leverages(self.loss.mask(self._learning)))
                if (
                    not position.prior_chosen
                    and position.steps >= _ROUGH_STEPS
                    and (change < _NEAR or position.steps >= _MOST_ROUGH_STEPS)
                ):
                    self.choose_prior()
                return
        if out_of_steps:
            position.stopped = OUT_OF_STEPS
        elif (change < 1 or not moved) and not (
            self._weigh_smoothness() or self.stepper.unfreeze() or self._tighten()
        ):
            position.stopped = SETTLED if moved else STUCK

    def choose_prior(self) -> None:
        if self.loss.prior and self.banded:
            self.loss.prior.choose(self.loss.state(self.outputs), self.loss.predict(self.outputs))
        self.position.prior_chosen = True

    def _adapt(self, terms: list[Term], leverages: np.ndarray) -> None:
        predictions = self.loss.predict(self.outputs)
        for term in terms:
            assert term.learner
            term.learner.adapt(predictions[term.rows], leverages[term.rows])

    def _weigh_smoothness(self) -> bool:
        """Its weight waits until its scale is learned, which would otherwise undo it. True if it changed."""
        weight = (
            1.0 if self.position.adaptations_left and not self.position.stopped else self._smoothness_weight
        )
        changed, self.loss.weights[SMOOTHNESS] = weight != self.loss.weights[SMOOTHNESS], weight
        return changed

    def _tighten(self) -> bool:
        self._solution = solve_again(self.inputs, self.networks, max(self.rk4_step, 0.5))
        close = max(self._solution.gaps.values()) <= NETWORK_LIMIT / 2
        if self.rk4_step < 0.5:
            self._solution = None
        # To tighten an ODE loss that was weakened on purpose would undo its weight.
        if close or self.position.tightenings == _MOST_TIGHTENINGS or self.loss.weights[ODE] < 1:
            return False
        self.position.tightenings += 1
        self.equations.tighten(self.loss, _TIGHTENING, self._outputs_at)
        return True

    @torch.no_grad()
    def _outputs_at(self, times: np.ndarray) -> Tensor:
        return stacked_outputs(self.bodies, torch.from_numpy(times).to(self.outputs.device))

    def _change(self, before: Tensor, after: Tensor) -> float:
        """The largest relative move of any curve. A cushion keeps a few people or a tiny rate from ruling."""
        unknowns = self.loss.unknowns
        changes = []
        for (name, head), old, new in zip(unknowns.heads.items(), before[:, 0], after[:, 0], strict=True):
            if name in self.networks.names:
                least = 10 / unknowns.population if name in unknowns.model.compartments else 0.3
                changes.append(((head(new) - head(old)).abs() / (head(new) + head.offset + least)).max())
        return float(torch.stack(changes).max())
