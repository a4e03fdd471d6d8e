"""The last function of each network, which keeps its output in range."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Head:
    """Softplus, sigmoid, exp or identity, less an offset.

    Compartments are population fractions, where a softplus is an exponential, so the networks work in logs.
    The offset lets a compartment start at exactly zero without a singular logarithm.
    """

    kind: str
    offset: float = 0.0

    def __call__(self, z: Tensor) -> Tensor:
        if self.kind == "identity":
            return z
        if self.kind == "exp":
            return z.exp()
        value = torch.sigmoid(z) if self.kind == "sigmoid" else torch.nn.functional.softplus(z)
        return value - self.offset if self.offset else value

    def slope(self, z: Tensor) -> Tensor:
        """The derivative of a softplus or sigmoid head."""
        return torch.sigmoid(z) * torch.sigmoid(-z) if self.kind == "sigmoid" else torch.sigmoid(z)

    def inverse(self, value: np.ndarray) -> np.ndarray:
        if self.kind == "identity":
            return value
        if self.kind == "exp":
            return np.log(value)
        if self.kind == "sigmoid":
            return np.log(value) - np.log1p(-value)
        shifted = value + self.offset
        return shifted + np.log(-np.expm1(-shifted))
