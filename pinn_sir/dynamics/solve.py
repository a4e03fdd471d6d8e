"""Solve a model by RK4 in torch, under rates that change in time or follow laws of the state."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, Model
from pinn_sir.dynamics.rk4 import rk4, rk4_at_once
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.errors import InputError
from pinn_sir.options import checked_keywords, listed, require_choice, require_mapping, require_range
from pinn_sir.tensors import extremes, is_transformed

Value = float | Tensor
Curve = Value | Callable[[Tensor], Tensor]
_USUAL_STEP = 0.25  # Days.
_SHORTEST_STEP = 0.002  # Days. A rate that needs a shorter step is probably not per day.
# The default step times the fastest rate stays below this.
_STEP_SHARE = 0.4
_MOST_STEPS = 5_000_000
# When the flows' speed is measured, a compartment holds at least this population fraction.
_FEWEST = 1e-4


@checked_keywords
def solve(
    model: str | Model,
    initial: Mapping[str, Value],
    rates: Mapping[str, Curve],
    days: Tensor | Sequence[float],
    *,
    inputs: Mapping[str, Sequence[str]] | None = None,
    covariates: Mapping[str, Curve] | None = None,
    step: float | None = None,
    population: Value | None = None,
    guess: Mapping[str, Tensor] | None = None,
) -> dict[str, Tensor]:
    """Solve a model by RK4 in torch. Gradients reach the rates, any rate network and the initial state.

    It works under `torch.vmap` and `torch.func.grad`.

    Args:
        model: The name of a built-in model, or a `Model`.
        initial: The people in each compartment on `days[0]`. One left out is empty.
        rates: Each rate per day: a constant, or a function such as `fit.beta_net` that maps a tensor of
            times to one of shape (..., times). Tensors with more axes make a batch, and are broadcast.
        days: The rising times at which to give the state. They are also the `k.t` of a formula.
        inputs: For a rate that is a law, what it reads: `t`, compartments in people, and covariates. Its
            function then maps a tensor (n, inputs) to n rates. A fit's own laws know their inputs.
        covariates: Each covariate that a law reads: a constant, or a function of time.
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
        >>> caution = {"beta": lambda x: 0.5 / (1 + x[:, 0] / 50), "gamma": 0.1}
        >>> states = pinn_sir.solve("sir", {"S": 990, "I": 10}, caution, range(30), inputs={"beta": ["I"]})
    """
    model = resolve_model(model)
    days = torch.as_tensor(days, dtype=torch.float64).detach()
    if days.ndim != 1 or not len(days) or not (days.isfinite().all() and (days.diff() > 0).all()):
        raise InputError("days must be one or more rising times, such as torch.arange(50.0).")
    for name in initial:
        require_choice(f"compartment of the {model.name} model", name, model.compartments)
    people = [_checked(f"initial {name}", initial.get(name, 0), days) for name in model.compartments]
    everyone = _checked("population", sum(people) if population is None else population, days)
    if not extremes(everyone)[0] > 0:
        raise InputError("There is nobody to simulate. Give the people in each compartment as initial.")
    covariates = require_mapping("covariates", covariates)
    laws = _laws(model, rates, require_mapping("inputs", inputs), covariates)
    equations = _Equations(model, everyone, rates, laws, covariates)
    chosen = _USUAL_STEP if step is None else step
    while True:
        times, kept = _half_steps(days, chosen)
        start, table = equations.on_grid([x / everyone for x in people], times)
        unmoved = start.expand(len(times), *start.shape)
        equations.require_valid_laws(unmoved, table)
        fastest = equations.fastest(unmoved, table) if step is None else 0.0
        if fastest * chosen <= _STEP_SHARE * (1 + 1e-9):
            steps = times[::2].diff()
            states = equations.from_guess(guess, start, table, steps, kept)
            if states is None:
                states = rk4(equations.derivative, start, table, steps)
            if step is not None:
                break
            # A flow or a law may be faster along the solution than at its first state.
            equations.require_valid_laws(states, table[::2])
            fastest = equations.fastest(states, table[::2])
            if fastest * chosen <= 2 * _STEP_SHARE:
                break
        if fastest * _SHORTEST_STEP > _STEP_SHARE:
            raise InputError(f"A rate reaches {fastest:g} a day. Check that it is per day, or give a step.")
        chosen = _STEP_SHARE / fastest
    return dict(zip(model.compartments, states[kept].movedim(0, -1) * everyone[..., None], strict=True))


def _laws(
    model: Model, rates: Mapping[str, Curve], inputs: Mapping[str, Any], covariates: Mapping[str, Curve]
) -> dict[str, tuple[str, ...]]:
    """The inputs of each rate that is not a function of time alone."""
    for name in (*rates, *inputs):
        require_choice(f"rate of the {model.name} model", name, model.rate_names)
    named = {name: tuple(getattr(rate, "inputs", (TIME,))) for name, rate in rates.items()}
    laws = {name: reads for name, reads in named.items() if reads != (TIME,)}
    laws |= {name: tuple(listed(reads)) for name, reads in inputs.items()}
    for name, reads in laws.items():
        if not callable(rates.get(name)):
            raise InputError(f"inputs names {name}. Give it in rates as a function of a tensor (n, inputs).")
        for unknown in set(reads) - {TIME, *model.compartments, *covariates}:
            raise InputError(
                f"The rate {name} reads {unknown}, which is not t or a compartment of the {model.name} "
                f'model. If it is a covariate, give it as covariates={{"{unknown}": ...}}.'
            )
    for unread in set(covariates).difference(*laws.values()):
        raise InputError(f"No rate reads the covariate {unread}. Name it in inputs, or leave it out.")
    return laws


@dataclass(frozen=True)
class _Equations:
    """The ODE. A row of its table holds the scaled rates, then the time and covariates that laws read."""

    model: Model
    population: Tensor
    rates: Mapping[str, Any]
    laws: Mapping[str, tuple[str, ...]]
    covariates: Mapping[str, Curve]

    def on_grid(self, start: list[Tensor], times: Tensor) -> tuple[Tensor, Tensor]:
        """The first state as (compartments, *batch), and the table as (times, entries, *batch)."""
        values = {TIME: times}
        for rate in self.model.rates:
            given = 0.0 if rate.name in self.laws else self.rates.get(rate.name, rate.default)
            if given is None:
                raise InputError(f"rates lacks {rate.name}. Give a number, a tensor or a function of time.")
            values[rate.name] = _path(f"The rate {rate.name}", given, times)
        entries = self.model.scaled(values, self.population[..., None])
        if self.laws:
            curves = self.covariates.items()
            entries += [times, *(_path(f"The covariate {name}", x, times, signed=True) for name, x in curves)]
        return _batched(start, entries)

    def derivative(self, state: Sequence[Any], row: Sequence[Any]) -> list[Any]:
        return self.model.derivative(state, self._rates(state, row))

    def from_guess(
        self, guess: Mapping[str, Tensor] | None, start: Tensor, table: Tensor, steps: Tensor, kept: Tensor
    ) -> Tensor | None:
        """The states at all steps at once. None where the guess cannot be used."""
        if guess is None or start.ndim > 1 or len(kept) < 2:
            return None
        daily = torch.stack([torch.as_tensor(guess[c]).to(start) for c in self.model.compartments], dim=1)
        change = torch.stack([torch.as_tensor(x) for x in self.derivative([*start], [*table[0]])])
        # Newton's method carries no gradients, and cannot stop at different times within a vmap.
        if change.requires_grad or is_transformed(change):
            return None
        near = torch.cat([start[None], _interpolated(daily.detach() / self.population, kept)[1:]])
        return rk4_at_once(self.derivative, near, table, steps)

    @torch.no_grad()
    def require_valid_laws(self, states: Tensor, table: Tensor) -> None:
        """Both tensors have a row for each time."""
        rates = self._rates(states.unbind(1), table.unbind(1))
        for name in self.laws:
            _checked(f"The rate {name}", rates[self.model.rate_names.index(name)], table)

    @torch.no_grad()
    def fastest(self, states: Tensor, table: Tensor) -> float:
        """The most that one person adds in a day to the infections, or to the other flows: β or γ in SIR.

        The values of the rates cannot tell it, since one may be a duration, or have no unit at all.
        """
        model, rates, highest = self.model, self._rates(states.unbind(1), table.unbind(1)), 0.0
        # Infection is fastest among the susceptible. Too long a step may have left states out of range.
        bounded = states.nan_to_num(1.0).clamp(_FEWEST, 1).unbind(1)
        people = [y.clamp(min=least) for y, least in zip(bounded, model.susceptible_state, strict=True)]
        flows = model.flow_values(people, rates)
        for place, y in enumerate(people):
            halved = model.flow_values([*people[:place], y / 2, *people[place + 1 :]], rates)
            changes = {True: 0.0, False: 0.0}
            for infects, before, after in zip(infection_flows(model), flows, halved, strict=True):
                changes[infects] = changes[infects] + abs(before - after)
            highest = max(highest, *(extremes(change / (y / 2))[1] for change in changes.values()))
        return highest

    def _rates(self, state: Sequence[Tensor], row: Sequence[Tensor]) -> Sequence[Tensor]:
        if not self.laws:
            return row
        model, count = self.model, len(row) - 1 - len(self.covariates)
        known = dict(zip((TIME, *self.covariates), row[count:], strict=True))
        # A stage of RK4 may step a hair below an empty compartment.
        known |= {c: y.clamp(min=0) * self.population for c, y in zip(model.compartments, state, strict=True)}
        rates = list(row[:count])
        for name, reads in self.laws.items():
            place, value = model.rate_names.index(name), law_values(name, self.rates[name], reads, known)
            rates[place] = value / self.population if model.rates[place].domain == PEOPLE_PER_DAY else value
        return rates


def law_values(name: str, law: Callable[..., Any], reads: Sequence[str], known: Mapping[str, Any]) -> Tensor:
    """A law of the inputs that it `reads`, in the shape to which all the `known` tensors broadcast."""
    like, *columns = torch.broadcast_tensors(known[TIME], *(known[x] for x in reads), *known.values())
    table = torch.stack([like, *columns[: len(reads)]], dim=-1).reshape(like.numel(), -1)[:, 1:]
    values = torch.as_tensor(law(_in_precision_of(law, table))).to(like)
    if values.numel() not in (1, like.numel()):
        raise InputError(
            f"The rate {name} maps inputs of shape {tuple(table.shape)} to {tuple(values.shape)}. "
            "Give one rate for each row."
        )
    return values.reshape(-1).expand(like.numel()).reshape(like.shape)


def _in_precision_of(function: Any, values: Tensor) -> Tensor:
    weight = next(function.parameters(), values) if isinstance(function, nn.Module) else values
    return values.to(weight.dtype)


def _checked(label: str, value: Any, like: Tensor, *, signed: bool = False) -> Tensor:
    try:
        tensor = torch.as_tensor(value, dtype=like.dtype, device=like.device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{label} is {value!r}. Give a number or a tensor.") from error
    lowest, highest = extremes(tensor.abs() if signed else tensor)
    if not 0 <= lowest <= highest < torch.inf:
        if signed:
            raise InputError(f"{label} is not a number at some time. Fill its gaps.")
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


def _path(label: str, given: Curve, times: Tensor, *, signed: bool = False) -> Tensor:
    """A constant or a function of time, as (*batch, times)."""
    if callable(given):
        path = _checked(label, given(_in_precision_of(given, times)), times, signed=signed)
        path = path[:, 0] if path.shape == (len(times), 1) else path
        if path.ndim and path.shape[-1] != len(times):
            raise InputError(f"{label} maps {len(times)} times to {tuple(path.shape)}. Put time last.")
    else:
        path = _checked(label, given, times, signed=signed)[..., None]
    return path.expand(*path.shape[:-1], len(times))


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
