"""The classical fourth-order Runge-Kutta method."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

Derivative = Callable[[Sequence[Any], Sequence[Any]], Sequence[Any]]

# `rk4_at_once` gives up after this many steps of Newton's method.
_NEWTON_STEPS = 12
# The step of its finite differences, relative to the state.
_NUDGE = 1e-7
# It has converged when no correction is larger than this, relative to the state.
_CONVERGED = 1e-7


def rk4_change(
    derivative: Derivative, state: Sequence[Any], rates: Sequence[Sequence[Any]], step: Any
) -> list[Any]:
    """What one step adds to the state, given the rates at its start, middle and end. Arrays serve too."""
    start, middle, end = rates
    half = step / 2
    k1 = derivative(state, start)
    k2 = derivative([y + half * k for y, k in zip(state, k1, strict=True)], middle)
    k3 = derivative([y + half * k for y, k in zip(state, k2, strict=True)], middle)
    k4 = derivative([y + step * k for y, k in zip(state, k3, strict=True)], end)
    return [step / 6 * (a + 2 * (b + c) + d) for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]


def march(
    derivative: Derivative, initial: Sequence[Any], rates: Sequence[Sequence[Any]], steps: Any
) -> list[Sequence[Any]]:
    """The state before and after each step. `rates` are given at every half step, `steps` one or each."""
    states = [initial]
    for index in range(len(rates) // 2):
        step = steps if isinstance(steps, int | float) else steps[index]
        change = rk4_change(derivative, states[-1], rates[2 * index : 2 * index + 3], step)
        states.append([y + dy for y, dy in zip(states[-1], change, strict=True)])
    return states


def rk4(derivative: Derivative, initial: Tensor, rates: Tensor, steps: Tensor) -> Tensor:
    """From (compartments, *batch) and (half steps, rates, *batch) to (steps + 1, compartments, *batch)."""
    states = march(derivative, initial.unbind(), [row.unbind() for row in rates], steps.unbind())
    return torch.stack([torch.stack(list(state)) for state in states])


def rk4_at_once(derivative: Derivative, guess: Tensor, rates: Tensor, steps: Tensor) -> Tensor | None:
    """The result of `rk4` from `guess[0]`, by Newton's method on all the steps together. None if that fails.

    A few large tensor operations take the place of thousands of tiny ones. The guess sets only the speed.
    """
    states, size = guess.clone(), guess.shape[1]
    stages = [part.T.unbind() for part in (rates[:-1:2], rates[1::2], rates[2::2])]
    identity = torch.eye(size + 1, dtype=guess.dtype, device=guess.device)
    for _ in range(_NEWTON_STEPS):
        before = states[:-1].T
        nudges = _NUDGE * before.abs() + 1e-100
        # (compartment, variant, step): each compartment nudged in turn, then the states as they are.
        variants = before[:, None] + identity[:size, :, None] * nudges[:, None]
        changes = torch.stack(rk4_change(derivative, variants.unbind(), stages, steps))
        slopes = (changes[:, :size] - changes[:, size:]) / nudges
        missed = changes[:, size] - states.diff(dim=0).T
        # Each step maps one correction to the next. Composing the maps by doubling takes log2(steps) rounds.
        maps = identity.repeat(len(steps), 1, 1)
        maps[:, :size] += torch.cat([slopes, missed[:, None]], dim=1).permute(2, 0, 1)
        for power in range((len(steps) - 1).bit_length()):
            maps[2**power :] = maps[2**power :] @ maps[: -(2**power)]
        states[1:] += maps[:, :size, size]
        if (maps[:, :size, size].abs() <= _CONVERGED * states[1:].abs()).all():
            return states
    return None
