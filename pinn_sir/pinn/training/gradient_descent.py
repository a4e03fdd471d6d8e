"""Adam and L-BFGS on any network, for comparison with Gauss-Newton."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.curves import stacked_outputs
from pinn_sir.pinn.settings import AdamSettings, LbfgsSettings


class GradientDescent:
    steps_per_advance = 50

    def __init__(
        self, networks: Sequence[Any], times: Tensor, loss: Loss, settings: AdamSettings | LbfgsSettings
    ) -> None:
        self.networks, self.times, self.loss, self.settings = networks, times, loss, settings
        self.steps_per_advance = min(self.steps_per_advance, settings.max_steps)
        self.steps = 0
        parameters = [
            parameter for network in networks for parameter in network.trained(settings.layers or "all")
        ]
        parameters += loss.parameters.values()
        self.optimizer: torch.optim.Optimizer
        if isinstance(settings, AdamSettings):
            self.optimizer = torch.optim.Adam(
                parameters, settings.learning_rate, betas=(0.99, 0.999), foreach=True
            )
        else:
            self.optimizer = torch.optim.LBFGS(
                parameters,
                max_iter=self.steps_per_advance,
                history_size=settings.history,
                line_search_fn="strong_wolfe",
            )

    @property
    def gradient_norm(self) -> float:
        """Of the loss in the trained weights, where it was last taken."""
        gradients = [x.grad for x in self.optimizer.param_groups[0]["params"] if x.grad is not None]
        return math.hypot(*(gradient.norm().item() for gradient in gradients))

    def outputs(self) -> Tensor:
        with torch.no_grad():
            return stacked_outputs(self.networks, self.times)

    def advance(self) -> bool:
        """Take a few steps. False if the loss is no longer a number."""
        if isinstance(self.settings, LbfgsSettings):
            self.optimizer.step(self._cost)
        else:
            for _ in range(self.steps_per_advance):
                self.steps += 1
                # Warm up so as not to lose the good start, then anneal so that RK4 can follow the result.
                progress = min(self.steps / self.settings.max_steps, 1)
                scale = min(20 * progress, 1) * (1 + math.cos(math.pi * progress)) / 2
                self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * scale
                self.optimizer.step(self._cost)
        return bool(self.outputs().isfinite().all())

    def unfreeze(self) -> bool:
        """No layer waits to be trained."""
        return False

    def state_dict(self) -> dict[str, Any]:
        return {"steps": self.steps, "optimizer": self.optimizer.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.steps = state["steps"]
        self.optimizer.load_state_dict(state["optimizer"])

    def _cost(self) -> float:
        self.optimizer.zero_grad()
        return self.loss.backward(stacked_outputs(self.networks, self.times))
