"""The learned numbers that hold on all days, such as constants, effects and scales."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn


class Parameters(dict[str, Tensor]):
    """Tensors by name, which every optimiser trains in place beside the networks of time."""

    def declare(self, name: str, start: ArrayLike) -> None:
        self[name] = nn.Parameter(torch.tensor(np.ravel(start), dtype=torch.float64))

    @property
    def size(self) -> int:
        return sum(values.numel() for values in self.values())

    def vector(self, like: Tensor) -> Tensor:
        """All of them end to end, with their gradients."""
        return torch.cat([like.new_zeros(0), *(values.ravel().to(like) for values in self.values())])

    def read(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(x.detach().cpu().numpy().ravel() for x in self.values())])

    def write(self, vector: np.ndarray) -> None:
        for name, place in self.places().items():
            self[name].data.copy_(torch.tensor(vector[place]).view_as(self[name]))

    def places(self) -> dict[str, slice]:
        """Where each lies in the vector."""
        ends = np.cumsum([values.numel() for values in self.values()], dtype=int)
        return {name: slice(end - self[name].numel(), end) for name, end in zip(self, ends, strict=True)}

    def scales(self) -> np.ndarray:
        """How large a step is for each, which damping needs: a user's parameter may be in any unit."""
        return np.maximum(np.abs(self.read()), 1)
