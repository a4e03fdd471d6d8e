"""The trained networks as ordinary torch modules from days to values."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from pinn_sir.dynamics.model import UNIT_INTERVAL, Model
from pinn_sir.errors import InputError
from pinn_sir.pinn.networks.custom import hermite
from pinn_sir.pinn.networks.heads import Head
from pinn_sir.pinn.networks.laws import WEIGHTS, AlongPath, Covariates, Effect, Law
from pinn_sir.tensors import extremes

# Sums of RK4 steps may overshoot the last day by rounding, more so in float32.
_SLACK = 1e-3
# Wide networks on a fine RK4 grid would otherwise hold gigabytes at once.
_CHUNK = 8192
# Between this many points a day, a cubic is a network to about eight digits, at a fraction of its cost.
_FINEST = 64


def stacked_outputs(bodies: Iterable[Any], times: Tensor) -> Tensor:
    """What the loss reads: (network, value or slope, time), before the heads."""
    return torch.stack([torch.stack(body.with_slope(times)) for body in bodies])


class Curve(nn.Module):
    """Maps days since the first row, in a tensor of any shape, to a rate per day or a population fraction.

    A day outside the fitted ones raises an error. In an exported graph, which cannot raise, it gives NaN.
    """

    last_day: Tensor

    def __init__(self, body: nn.Module, head: Head, days: int) -> None:
        super().__init__()
        self.body, self.head = body, head
        self.register_buffer("last_day", torch.tensor(days, dtype=torch.float64), persistent=False)

    def forward(self, days: Tensor) -> Tensor:
        days = days.to(self.last_day)
        inside = (days >= -_SLACK) & (days <= self.last_day + _SLACK)
        if not (torch.jit.is_tracing() or torch.compiler.is_compiling()):
            self._require_inside(days)
        return torch.where(inside, self.head(self.body(days.reshape(-1))).reshape(days.shape), torch.nan)

    def _require_inside(self, days: Tensor) -> None:
        for day in (x for x in extremes(days) if not -_SLACK <= x <= self.last_day.item() + _SLACK):
            raise InputError(
                f"Day {day:g} is outside the fitted days, "
                f"0 to {self.last_day.item():g}, where the networks know nothing. "
                "For later days, use pinn_sir.forecast."
            )


class Constant(nn.Module):
    """The body of a fixed rate."""

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def forward(self, days: Tensor) -> Tensor:
        return self.value + 0 * days


class Networks(nn.Module):
    """A Curve for each compartment and each rate of a model. That of a law follows the fitted path.

    For a rate with an effect, the body and the head are those of its base.
    """

    def __init__(
        self,
        model: Model,
        population: float,
        days: int,
        bodies: Mapping[str, Any],
        heads: Mapping[str, Head],
        fixed: Mapping[str, float],
        effects: Mapping[str, Effect],
        covariates: pd.DataFrame,
    ) -> None:
        super().__init__()
        self.model, self.population, self.days = model, population, days
        self.names = (*model.compartments, *model.rate_names)
        self.covariates = covariates
        self.covariates_at = Covariates(covariates, days, model, [x.dependence for x in effects.values()])
        curves = {
            name: Curve(Constant(fixed[name]), Head("identity"), days)
            if name in fixed
            else Curve(bodies[name], heads[name], days)
            for name in self.names
        }
        people = {name: curves[name] for name in model.compartments}
        self.laws: dict[str, Law] = {}
        for name, effect in effects.items():
            ceiling = 1 if model.rates[model.rate_names.index(name)].domain == UNIT_INTERVAL else torch.inf
            law = self.laws[name] = Law(effect, curves[name], ceiling, name + WEIGHTS)
            if law.reads:
                curves[name] = Curve(
                    AlongPath(law, people, self.covariates_at, population), Head("exp"), days
                )
        self.curves = nn.ModuleList(curves.values())
        # So that they move between devices with the curves.
        self._laws = nn.ModuleList(self.laws.values())

    def __getitem__(self, name: str) -> Any:
        return self.curves[self.names.index(name)]

    def base(self, name: str) -> Any:
        """The Curve that was trained: for a law its remainder or constant."""
        return self.laws[name].base if name in self.laws else self[name]

    @torch.no_grad()
    def values(self, names: tuple[str, ...], per_day: int = 1) -> dict[str, Tensor]:
        """The named curves on an even grid over the fitted days."""
        return {name: self._on_grid(self[name], per_day) for name in names}

    def _on_grid(self, curve: Curve, per_day: int) -> Tensor:
        def grid(points: int) -> Tensor:
            return torch.arange(self.days * points + 1).to(curve.last_day) / points

        body: Any = curve.body
        if per_day <= 2 * _FINEST or not hasattr(body, "with_slope"):
            return torch.cat([curve(part) for part in grid(per_day).split(_CHUNK)])
        parts = [torch.stack(body.with_slope(part)) for part in grid(_FINEST).split(_CHUNK)]
        values, slopes = torch.cat(parts, dim=1)
        return curve.head(hermite(values, slopes / _FINEST, grid(per_day) * _FINEST))
