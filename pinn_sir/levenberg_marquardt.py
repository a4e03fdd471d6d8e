"""The damping loop of Levenberg-Marquardt, for every fit that takes such steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

Candidate = TypeVar("Candidate")
_ATTEMPTS = 14


@dataclass
class Damping:
    value: float
    least: float
    # The least damping after a rejected step.
    retreat: float = 0.1

    def step(self, attempt: Callable[[float], tuple[Candidate, float]]) -> Candidate | None:
        """Raise the damping until a step goes downhill. None if none does.

        `attempt` takes a damping, and gives a candidate with the share of the promised fall that it achieves.
        """
        for _ in range(_ATTEMPTS):
            try:
                candidate, gain = attempt(self.value)
            except np.linalg.LinAlgError:
                self.value *= 100
                continue
            if gain > 0:
                self.value = max(self.value * (0.1 if gain > 0.6 else 1 if gain > 0.25 else 3), self.least)
                return candidate
            self.value = max(10 * self.value, self.retreat)
        self.value = 1.0
        return None
