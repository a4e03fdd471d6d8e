"""A researcher's own terms: functions from the curves by day to residuals in standard deviations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pinn_sir.errors import InputError
from pinn_sir.pinn import grid
from pinn_sir.pinn.loss.state import State
from pinn_sir.pinn.loss.term import BUILT_IN, NOT_A_NUMBER, SMOOTHNESS, Term, squares
from pinn_sir.pinn.networks.unknowns import Unknowns

Residuals = Callable[[Mapping[str, Tensor]], Tensor]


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
    """Each function's term, and one that holds between the days what it asks of the rates on them."""
    found = []
    for name, function in terms.items():
        with torch.enable_grad():
            times, outputs = (
                torch.from_numpy(grid.times(unknowns.days)),
                torch.tensor(start, requires_grad=True),
            )
            on_days = _Daily(name, function)
            on_days = replace(
                on_days, size=on_days.checked_size(State(unknowns, times, outputs.unbind()), outputs)
            )
        rows = grid.at_points(np.arange(on_days.size))
        # The rates could otherwise obey the term at midnight, and follow the data during the day.
        between = {on_days: rows._replace(weight=-rows.weight), replace(on_days, between_days=True): rows}
        found += [
            squares(name, f"terms/{name}", {on_days: rows}, 1.0),
            replace(squares(name, f"between_days/{name}", between, 1.0), shown_under=SMOOTHNESS),
        ]
    return [replace(term, pointwise=False) for term in found]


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
        curves = dict(State(state.unknowns, state.times[:: grid.PER_DAY], list(outputs.values())))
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

    def checked_size(self, state: State, outputs: Tensor) -> int:
        residuals = self(state)
        (gradient,) = torch.autograd.grad(residuals.sum(), outputs, allow_unused=True)
        if gradient is None:
            raise self._no_gradient(state)
        if not (residuals.isfinite().all() and gradient.isfinite().all()):
            raise self._refusal(NOT_A_NUMBER)
        return len(residuals)

    def _no_gradient(self, state: State) -> InputError:
        fixed = f" These rates are fixed: {', '.join(state.unknowns.fixed)}." if state.unknowns.fixed else ""
        return self._refusal(
            f"has no gradient. Compute it from the learned curves in torch, with no detach or NumPy.{fixed}"
        )

    def _refusal(self, reason: str) -> InputError:
        return InputError(f'The loss term "{self.name}" {reason}')
