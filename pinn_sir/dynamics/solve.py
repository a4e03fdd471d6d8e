"""Solve a model under rates that change in time, by RK4 in torch."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, Model
from pinn_sir.dynamics.rk4 import rk4, rk4_at_once
from pinn_sir.errors import InputError
from pinn_sir.options import checked_keywords, require_choice, require_range

Value = float | Tensor
_USUAL_STEP, _SHORTEST_STEP = 0.25, 0.002
# The default step times the fastest rate stays below this.
_STEP_SHARE = 0.4
_MOST_STEPS = 5_000_000


@checked_keywords
def solve(
    model: str | Model,
    initial: Mapping[str, Value],
    rates: Mapping[str, Value | Callable[[Tensor], Tensor]],
    days: Tensor | Sequence[float],
    *,
    step: float | None = None,
    population: Value | None = None,
    guess: Mapping[str, Tensor] | None = None,
) -> dict[str, Tensor]:
    """Solve a model by RK4 in torch. Gradients reach the rates, any rate network and the initial state.

    Args:
        model: The name of a built-in model, or a `Model`.
        initial: The people in each compartment on `days[0]`. One left out is empty.
        rates: Each rate per day: a constant, or a function such as `fit.beta_net` that maps a tensor of
            times to one of shape (..., times). Tensors with more axes make a batch, and are broadcast.
        days: The rising times at which to give the state. They are also the `k.t` of a formula.
        step: The longest step in days. The default is 0.25, or less under fast rates.
        population: The N of the equations. The default is the sum of `initial`.
        guess: Each compartment near its solution on `days`. It changes only the speed: one solution
            without gradients is then found for all days at once.

    Returns:
        The people in each compartment, as float64 tensors of shape (*batch, days).

    Example:
        >>> beta = torch.tensor([0.3, 0.5], requires_grad=True)
        >>> states = pinn_sir.solve("sir", {"S": 990, "I": 10}, {"beta": beta, "gamma": 0.1}, range(30))
        >>> states["I"].amax(dim=-1).sum().backward()
    """
    model = resolve_model(model)
    days = torch.as_tensor(days, dtype=torch.float64).detach()
    if days.ndim != 1 or not len(days) or not (days.isfinite().all() and (days.diff() > 0).all()):
        raise InputError("days must be one or more rising times, such as torch.arange(50.0).")
    for name in initial:
        require_choice(f"compartment of the {model.name} model", name, model.compartments)
    people = [_checked(f"initial {name}", initial.get(name, 0), days) for name in model.compartments]
    everyone = _checked("population", sum(people) if population is None else population, days)
    if not (everyone > 0).all():
        raise InputError("There is nobody to simulate. Give the people in each compartment as initial.")
    times, kept = _half_steps(days, _USUAL_STEP if step is None else step)
    values = _rate_values(model, rates, times)
    fastest = max(values[r.name].max().item() for r in model.rates if r.domain != PEOPLE_PER_DAY)
    if step is None and fastest * _USUAL_STEP > _STEP_SHARE:
        if fastest * _SHORTEST_STEP > _STEP_SHARE:
            raise InputError(f"A rate reaches {fastest:g} a day. Check that it is per day, or give a step.")
        times, kept = _half_steps(days, _STEP_SHARE / fastest)
        values = _rate_values(model, rates, times)
    start, table = _batched([x / everyone for x in people], model.scaled(values, everyone[..., None]))
    steps, states = times[::2].diff(), None
    if (
        guess is not None
        and start.ndim == 1
        and len(steps)
        and not (start.requires_grad or table.requires_grad)
    ):
        near = torch.stack([torch.as_tensor(guess[name]).to(days) for name in model.compartments], dim=1)
        near = _interpolated(near.detach() / everyone, kept)
        states = rk4_at_once(model.derivative, torch.cat([start[None], near[1:]]), table, steps)
    if states is None:
        states = rk4(model.derivative, start, table, steps)
    return dict(zip(model.compartments, states[kept].movedim(0, -1) * everyone[..., None], strict=True))


def _checked(label: str, value: Any, like: Tensor) -> Tensor:
    try:
        tensor = torch.as_tensor(value, dtype=like.dtype, device=like.device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{label} is {value!r}. Give a number or a tensor.") from error
    if not (tensor.isfinite() & (tensor >= 0)).all():
        raise InputError(f"{label} is negative or not a number. Keep it at 0 or above, as a softplus does.")
    return tensor


def _half_steps(days: Tensor, step: float) -> tuple[Tensor, Tensor]:
    """The times of every half step, with each gap divided evenly, and the step on which each day falls."""
    require_range("step", step, 0, above=True)
    counts = (days.diff() / step - 1e-9).ceil().clamp(min=1)
    if counts.sum() > _MOST_STEPS:
        raise InputError(f"That is over {_MOST_STEPS:,} steps. Give fewer days or a longer step.")
    kept = torch.cat([counts.new_zeros(1), counts.cumsum(0)]).long()
    return _interpolated(days[:, None], 2 * kept)[:, 0], kept


def _interpolated(rows: Tensor, places: Tensor) -> Tensor:
    """A table that has `rows` at the rising `places`, and straight lines between them."""
    gap = torch.repeat_interleave(places.diff())
    share = (torch.arange(len(gap)).to(rows) - places[gap]) / places.diff()[gap]
    return torch.cat([rows[gap].lerp(rows[gap + 1], share[:, None]), rows[-1:]])


def _rate_values(model: Model, given: Mapping[str, Any], times: Tensor) -> dict[str, Tensor]:
    """Each rate as (*batch, times)."""
    for name in given:
        require_choice(f"rate of the {model.name} model", name, model.rate_names)
    values = {TIME: times}
    for rate in model.rates:
        value = given.get(rate.name, rate.default)
        if value is None:
            raise InputError(f"rates lacks {rate.name}. Give a number, a tensor or a function of time.")
        if callable(value):
            weight = next(value.parameters(), times) if isinstance(value, nn.Module) else times
            path = _checked(f"The rate {rate.name}", value(times.to(weight.dtype)), times)
            path = path[:, 0] if path.shape == (len(times), 1) else path
            if path.ndim and path.shape[-1] != len(times):
                raise InputError(
                    f"The rate {rate.name} maps {len(times)} times to {tuple(path.shape)}. Put time last."
                )
        else:
            path = _checked(f"The rate {rate.name}", value, times)[..., None]
        values[rate.name] = path.expand(*path.shape[:-1], len(times))
    return values


def _batched(start: list[Tensor], rates: list[Tensor]) -> tuple[Tensor, Tensor]:
    """(compartments, *batch) and (times, rates, *batch)."""
    shapes = [*(value.shape for value in start), *(value.shape[:-1] for value in rates)]
    try:
        batch = torch.broadcast_shapes(*shapes) if any(shapes) else ()
    except RuntimeError as error:
        raise InputError(
            f"The batches {sorted({tuple(shape) for shape in shapes if shape})} do not match. A tensor is a "
            "batch of constants: give a rate that changes as a function of time."
        ) from error
    table = torch.stack([value.expand(*batch, -1) for value in rates])
    return torch.stack([value.expand(batch) for value in start]), table.movedim(-1, 0)
