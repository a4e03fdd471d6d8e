"""A researcher's own terms: functions from the curves by day to residuals in standard deviations."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_pre_hook

from pinn_sir.errors import InputError
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.state import State
from pinn_sir.pinn.loss.term import BUILT_IN, NOT_A_NUMBER, SMOOTHNESS, Term, squares
from pinn_sir.pinn.networks.curves import Curve
from pinn_sir.pinn.networks.unknowns import Unknowns

Residuals = Callable[[Mapping[str, Tensor]], Tensor]
# Each takes a backward pass in every step of Gauss-Newton, and a column in its dense border.
_MOST_PARAMETERS = 2000


def require_terms(terms: Any) -> None:
    if not isinstance(terms, Mapping):
        raise InputError('terms must map names to functions, as in terms={"gamma_prior": near_five_days}.')
    for name, function in terms.items():
        if name in (*BUILT_IN, "total") or not isinstance(name, str) or not name.strip():
            raise InputError(
                f"{name!r} cannot name a loss term. Choose a word other than {', '.join(BUILT_IN)} and total."
            )
        if not callable(function):
            raise InputError(f'The loss term "{name}" is {function!r}. Give a function of the curves.')


def custom_terms(terms: Mapping[str, Residuals], unknowns: Unknowns, start: np.ndarray) -> list[Term]:
    """Each function's term, and one that holds between the days what it asks of the rates on them.

    The functions' own parameters join those of `unknowns`.
    """
    found = []
    for name, function in terms.items():
        with torch.enable_grad():
            times, outputs = (
                torch.from_numpy(grid.times(unknowns.days)),
                torch.tensor(start, requires_grad=True),
            )
            copies = unknowns.parameters.vector(times).expand(len(times), -1)
            state, on_days = State(unknowns, times, outputs.unbind(), copies=copies), _Daily(name, function)
            unknowns.parameters.update(on_days.own_parameters(state))
            on_days = replace(on_days, size=on_days.checked_size(state, outputs))
        rows = grid.at_points(np.arange(on_days.size))
        # The rates could otherwise obey the term at midnight, and follow the data during the day.
        between = {on_days: rows._replace(weight=-rows.weight), replace(on_days, between_days=True): rows}
        found += [
            squares(name, f"terms/{name}", {on_days: rows}, 1.0),
            replace(squares(name, f"between_days/{name}", between, 1.0), shown_under=SMOOTHNESS),
        ]
    return [replace(term, pointwise=False) for term in found]


def _parameters_behind(result: Tensor) -> Iterator[nn.Parameter]:
    """The leaves of its graph that are parameters, each once."""
    waiting, seen = [torch.autograd.graph.get_gradient_edge(result).node], set()
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            if isinstance(leaf := getattr(node, "variable", None), nn.Parameter):
                yield leaf
            waiting += [earlier for earlier, _ in reversed(node.next_functions) if earlier is not None]


@dataclass(frozen=True, eq=False)
class _Daily:
    name: str
    function: Residuals
    size: int = 0
    # Whether to move each rate by as much as it sags or bulges during the next day.
    between_days: bool = False

    def __call__(self, state: State) -> Tensor:
        outputs = {name: values[:: grid.PER_DAY] for name, values in state.outputs.items()}
        for name in state.unknowns.learned if self.between_days else ():
            ends, inner = outputs[name], state.outputs[name][:-1].view(-1, grid.PER_DAY)[:, 1:]
            sag = inner.mean(dim=1) - (ends[1:] + ends[:-1]) / 2
            outputs[name] = ends + torch.cat([sag, sag[-1:]])
        days, copies = state.times[:: grid.PER_DAY], state.copies[:: grid.PER_DAY]
        curves = dict(State(state.unknowns, days, list(outputs.values()), copies=copies))
        try:
            residuals = self.function(curves)
        except Exception as error:
            known = f" The curves are {', '.join(curves)}." if isinstance(error, KeyError) else ""
            raise self._refusal(f"failed with {type(error).__name__}: {error}.{known}") from error
        if not isinstance(residuals, Tensor):
            raise self._refusal(f"returns a {type(residuals).__name__}. Return a torch tensor of residuals.")
        if not residuals.numel() or (self.size and residuals.numel() != self.size):
            raise self._refusal(
                "must always return the same number of residuals. Multiply by a mask instead."
            )
        if torch.is_grad_enabled() and not residuals.requires_grad:
            raise self._no_gradient(state)
        return residuals.reshape(-1).to(state.times)

    def own_parameters(self, state: State) -> dict[str, Tensor]:
        """By name, those that the residuals depend on. A fitted rate that the function only calls is data."""
        called: list[nn.Module] = []
        with register_module_forward_pre_hook(lambda module, _: called.append(module)):
            used = list(_parameters_behind(self(state)))
        held = self.function.named_parameters() if isinstance(self.function, nn.Module) else ()
        names = {id(parameter): name for name, parameter in held}
        fitted = [x for module in called if isinstance(module, Curve) for x in module.parameters()]
        others = {*map(id, fitted)} - {*names} | {*map(id, state.unknowns.parameters.values())}
        own = [parameter for parameter in used if id(parameter) not in others]
        if (count := sum(parameter.numel() for parameter in own)) > _MOST_PARAMETERS:
            raise self._refusal(
                f"has {count:,} parameters, and at most {_MOST_PARAMETERS:,} can be trained. Make its module "
                "smaller, or freeze a part with requires_grad_(False)."
            )
        return {f"{self.name}.{names.get(id(x), number)}": x for number, x in enumerate(own)}

    def checked_size(self, state: State, outputs: Tensor) -> int:
        residuals = self(state)
        learned = [outputs, *state.unknowns.parameters.values()]
        gradients = [
            x for x in torch.autograd.grad(residuals.sum(), learned, allow_unused=True) if x is not None
        ]
        if not gradients:
            raise self._no_gradient(state)
        if not all(values.isfinite().all() for values in (residuals, *gradients)):
            raise self._refusal(NOT_A_NUMBER)
        return len(residuals)

    def _no_gradient(self, state: State) -> InputError:
        fixed = f" These rates are fixed: {', '.join(state.unknowns.fixed)}." if state.unknowns.fixed else ""
        return self._refusal(
            f"has no gradient. Compute it from the learned curves in torch, with no detach or NumPy.{fixed}"
        )

    def _refusal(self, reason: str) -> InputError:
        return InputError(f'The loss term "{self.name}" {reason}')
