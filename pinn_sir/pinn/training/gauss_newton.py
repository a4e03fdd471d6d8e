"""Levenberg-Marquardt steps with geodesic acceleration."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import numpy as np
from torch import Tensor

from pinn_sir.levenberg_marquardt import Damping
from pinn_sir.pinn.loss.jacobians import Jacobian
from pinn_sir.pinn.loss.total import Linearisation, Loss

_LEAST_DAMPING = 1e-4
_CORRECTIONS = 3


class System(Protocol):
    """The linear algebra of one kind of network."""

    def read(self) -> np.ndarray: ...
    def write(self, weights: np.ndarray) -> None: ...
    def outputs(self, weights: np.ndarray) -> Tensor: ...
    def linearise(self, jacobian: Jacobian, residuals: np.ndarray) -> None: ...
    def pulls(self, residuals: np.ndarray) -> np.ndarray: ...
    def factor(self, damping: float) -> None: ...
    def solve(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...


class GaussNewton:
    steps_per_advance = 1

    def __init__(
        self, system: System, loss: Loss, damping: float, unfreeze: Callable[[], None] | None = None
    ) -> None:
        """`unfreeze` adds the hidden layers to the system. Steps without them are cheaper, and go first."""
        self._unfreeze = unfreeze
        self.system, self.loss, self.damping = system, loss, Damping(damping, _LEAST_DAMPING)
        # The share of the cost that the last step removed.
        self.fall = 1.0
        # Of the loss in the trained weights, before the last step.
        self.gradient_norm = np.nan

    def outputs(self) -> Tensor:
        return self.system.outputs(self.system.read())

    def unfreeze(self) -> bool:
        """Let the hidden layers train, if they are waiting to. True if they were."""
        waiting, self._unfreeze = self._unfreeze, None
        if waiting:
            waiting()
        return bool(waiting)

    def advance(self) -> bool:
        """Take one step. False if no step lowers the loss."""
        weights = self.system.read()
        start = self.loss.linearise(self.system.outputs(weights))
        self.system.linearise(start.jacobian, start.residuals)
        self.gradient_norm = 2 * float(np.linalg.norm(self.system.pulls(start.residuals)))
        cost = self.loss.total(start.predictions)
        found = self.damping.step(partial(self._try_step, weights, start, cost))
        if found:
            weights, self.fall = found
        self.system.write(weights)
        return found is not None

    def factor_undamped(self, widening: np.ndarray) -> Linearisation:
        """Factor the normal equations as they stand, with each row's variance times its `widening`."""
        linear, scales = self.loss.linearise(self.outputs()), widening**-0.5
        rows, columns, values, border = linear.jacobian
        jacobian = Jacobian(rows, columns, values * scales[rows], border * scales[:, None])
        linear = Linearisation(
            linear.predictions, linear.residuals * scales, linear.slopes * scales, jacobian
        )
        self.system.linearise(linear.jacobian, linear.residuals)
        for damping in np.geomspace(_LEAST_DAMPING, 1e12, 9):
            with suppress(np.linalg.LinAlgError):
                self.system.factor(damping)
                break
        return linear

    def state_dict(self) -> dict[str, Any]:
        return {"damping": self.damping.value, "frozen": bool(self._unfreeze)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.damping.value = state["damping"]
        if not state["frozen"]:
            self.unfreeze()

    def _try_step(
        self, weights: np.ndarray, start: Linearisation, cost: float, damping: float
    ) -> tuple[tuple[np.ndarray, float], float]:
        """The best weights on one step with the share of the cost that they remove, and the gain."""
        self.system.factor(damping)
        step, change = self.system.solve(start.residuals)
        promised = max(-change @ (2 * start.residuals + change), 1e-300)
        best, best_gain = weights, -np.inf
        candidate, corrected = weights + step, np.zeros_like(change)
        for _ in range(_CORRECTIONS + 1):
            predictions = self.loss.predict(self.system.outputs(candidate))
            gain = (cost - self.loss.total(predictions)) / promised
            if not gain > best_gain:
                break
            best, best_gain = candidate, gain
            if gain > 0.9:
                break
            # The ODE terms make a narrow, curved valley. Cancelling what the linearisation missed follows it.
            missed = start.slopes * (predictions - start.predictions) - change - corrected
            correction, corrected = self.system.solve(missed)
            candidate = weights + step + correction
        return (best, best_gain * promised / cost), best_gain
