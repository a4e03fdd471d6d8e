"""The classical fourth-order Runge-Kutta method."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

Derivative = Callable[[Sequence[Any], Sequence[Any]], Sequence[Any]]


def rk4(derivative: Derivative, initial: Tensor, rates: Tensor, step: float, keep_every: int = 1) -> Tensor:
    """Solve y' = derivative(y, rates), differentiably in `initial` and `rates`.

    `initial` is (compartments, *batch). `rates` is (2 * steps + 1, rates, *batch), given at every half step.
    The result is (kept times, compartments, *batch): the start, then every `keep_every`-th step.
    """
    tracks_gradient = torch.is_grad_enabled() and (initial.requires_grad or rates.requires_grad)
    if not tracks_gradient and initial.ndim == 1 and rates.ndim == 2:
        # The same steps on plain floats skip torch's cost per operation, which is nearly all of the time.
        try:
            return initial.new_tensor(march(derivative, initial.tolist(), rates.tolist(), step, keep_every))
        except (ArithmeticError, TypeError):
            pass  # Floats raise where tensors give inf or NaN, which the caller can judge.
    states = march(derivative, initial.unbind(), [row.unbind() for row in rates], step, keep_every)
    values = torch.broadcast_tensors(*(value for state in states for value in state))
    return torch.stack(values).unflatten(0, (len(states), -1))


def march(
    derivative: Derivative,
    initial: Sequence[Any],
    rates: Sequence[Sequence[Any]],
    step: float,
    keep_every: int = 1,
) -> list[Sequence[Any]]:
    """The steps of `rk4`, on floats, arrays or tensors."""
    state = initial
    kept = [state]
    half, sixth = step / 2, step / 6
    for index in range(len(rates) // 2):
        start, middle, end = rates[2 * index : 2 * index + 3]
        k1 = derivative(state, start)
        k2 = derivative([y + half * k for y, k in zip(state, k1, strict=True)], middle)
        k3 = derivative([y + half * k for y, k in zip(state, k2, strict=True)], middle)
        k4 = derivative([y + step * k for y, k in zip(state, k3, strict=True)], end)
        state = [
            y + sixth * (a + 2 * (b + c) + d) for y, a, b, c, d in zip(state, k1, k2, k3, k4, strict=True)
        ]
        if (index + 1) % keep_every == 0:
            kept.append(state)
    return kept
