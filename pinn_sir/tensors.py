"""Look at a tensor's values for a check, also inside `torch.vmap`, where an `if` on them fails."""

from typing import Any

import torch
from torch import Tensor


class _Extremes(torch.autograd.Function):
    """Its rule for vmap is handed the whole batch, and returns one result for all of it."""

    @staticmethod
    def forward(values: Tensor) -> Tensor:
        return torch.stack([values.min(), values.max()])

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, in_dims: Any, values: Tensor) -> tuple[Tensor, None]:
        return _Extremes.apply(values), None


def extremes(values: Tensor) -> tuple[float, float]:
    """The lowest and highest value, over every member of a vmap too. Both are NaN if any value is."""
    if not values.numel():
        return 0.0, 0.0
    lowest, highest = _Extremes.apply(values.detach())
    return lowest.item(), highest.item()


def is_transformed(values: Tensor) -> bool:
    """Whether the tensor stands for others inside `torch.vmap` or `torch.func`, and has no memory itself."""
    try:
        values.data_ptr()
    except RuntimeError:
        return True
    return False
