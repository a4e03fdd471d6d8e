"""Rates that depend on more than time, or on nothing: rate = base * exp(effect(other inputs)).

The base is a network of time, the remainder, or else one learned constant.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.errors import InputError
from pinn_sir.pinn.laws.settings import KNOWN, NETWORK, Dependence

# With a rate's name: its parameters, and the keys of their posterior draws.
BASE = ".base"
WEIGHTS = ".weights"
# The tanh units along the inputs, in all and at least for each, and those across several inputs.
_UNITS = 10
_FEWEST_UNITS = 2
_MIXED_UNITS = 8
# A network reads people in logs above this share of the most that it saw. Below, its law levels off.
_KNEE = 0.1


class Effect(nn.Module):
    """The log of a factor on a rate: a straight line in each input, plus a layer of tanh units if it bends.

    Only the output weights are trained. The effect is linear in them, so Laplace's draws of them are exact.
    """

    lowest: Tensor
    highest: Tensor
    logged: Tensor
    hidden_weight: Tensor
    hidden_bias: Tensor
    centre: Tensor

    def __init__(self, dependence: Dependence, tensors: Mapping[str, Tensor]) -> None:
        """`tensors` are as `state_dict` gives them."""
        super().__init__()
        self.dependence = dependence
        self.weights = nn.Parameter(tensors["weights"].clone())
        for name in tensors.keys() - {"weights"}:
            self.register_buffer(name, tensors[name].clone())

    @classmethod
    def spanning(cls, dependence: Dependence, seen: Tensor, is_people: list[bool]) -> "Effect":
        """An effect of zero, whose units are spread over the (day, input) values `seen`."""
        bends = [dependence.form == NETWORK and len(column.unique()) > 2 for column in seen.T]
        axes = torch.eye(len(bends), dtype=seen.dtype)[torch.tensor(bends, dtype=torch.bool)]
        count = max(_UNITS // max(len(axes), 1), _FEWEST_UNITS)
        # Each input runs from -1/2 to 1/2, and a unit turns within about two gaps between units.
        weight = axes.repeat_interleave(count, dim=0) * count / 2
        bias = (torch.arange(count).to(seen) / 2 - (count - 1) / 4).repeat(len(axes))
        if len(axes) > 1:
            mixed = torch.randn(_MIXED_UNITS, len(axes) + 1, generator=torch.Generator().manual_seed(0))
            weight = torch.cat([weight, 3 * mixed[:, 1:].to(seen) @ axes / len(axes) ** 0.5])
            bias = torch.cat([bias, mixed[:, 0].to(seen)])
        zeros = seen.new_zeros(len(bends) + len(bias))
        tensors = {
            "lowest": seen.amin(dim=0),
            "highest": seen.amax(dim=0),
            "logged": torch.tensor(is_people, dtype=torch.bool) & (dependence.form == NETWORK),
            "hidden_weight": weight,
            "hidden_bias": bias,
            "centre": zeros,
            "weights": zeros[:0] if dependence.form == KNOWN else zeros,
        }
        effect = cls(dependence, tensors)
        effect.centre = effect.features(seen).mean(dim=0)
        return effect

    @property
    def spans(self) -> Tensor:
        """The range of each input, by which it is divided. One that never changed is left as it is."""
        spans = self._scale(self.highest) - self._scale(self.lowest)
        return torch.where(spans > 0, spans, 1)

    def features(self, inputs: Tensor) -> Tensor:
        """From (..., inputs) to what each weight multiplies. Each has a mean of zero over the days seen."""
        x = (self._scale(inputs.to(self.lowest)) - self._scale(self.lowest)) / self.spans - 0.5
        return torch.cat([x, torch.tanh(x @ self.hidden_weight.T + self.hidden_bias)], dim=-1) - self.centre

    def forward(self, inputs: Tensor, weights: Tensor | None = None) -> Tensor:
        """The factor on the rate. Other `weights` than its own broadcast against the features."""
        if self.dependence.form == KNOWN:
            return inputs[..., 0]
        weights = self.weights if weights is None else weights
        return torch.einsum("...w,...w->...", self.features(inputs).to(weights), weights).exp()

    def _scale(self, inputs: Tensor) -> Tensor:
        knee = torch.where(self.logged, _KNEE * self.highest, 1)
        return torch.where(self.logged, (inputs / knee).clamp(min=0).log1p(), inputs)


class Level(nn.Module):
    """The body of a learned constant."""

    def __init__(self, value: Tensor) -> None:
        super().__init__()
        self.level = value if isinstance(value, nn.Parameter) else nn.Parameter(value)

    def forward(self, days: Tensor) -> Tensor:
        return self.level[0] + 0 * days


class Law(nn.Module):
    """Maps a tensor (..., inputs) to the rate. Compartments are in people, and t in days since the first."""

    def __init__(self, effect: Effect, base: Any, ceiling: float, key: str) -> None:
        super().__init__()
        self.effect, self.base, self.ceiling = effect, base, ceiling
        self.inputs, self.reads = effect.dependence.inputs, effect.dependence.reads
        # The key of its weights among the posterior draws.
        self.key = key

    @property
    def seen(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each compartment and covariate that it was learned on."""
        ranges = zip(self.effect.lowest.tolist(), self.effect.highest.tolist(), strict=True)
        return dict(zip(self.reads, ranges, strict=True))

    def forward(self, inputs: Tensor) -> Tensor:
        inputs = inputs.to(self.effect.weights)
        if not self.inputs and inputs.shape[-1:] != (0,):
            # A constant may also be called as a function of time.
            return self.base(0 * inputs)
        if inputs.shape[-1:] != (len(self.inputs),):
            raise InputError(
                f"This rate takes a tensor (n, {len(self.inputs)}) of {', '.join(self.inputs)}, not one of "
                f"shape {tuple(inputs.shape)}. For the rate along the fitted days, call fit.rate(NAME, days)."
            )
        days = inputs[..., self.inputs.index(TIME)] if TIME in self.inputs else 0 * inputs.sum(dim=-1)
        others = inputs[..., [place for place, name in enumerate(self.inputs) if name != TIME]]
        return (self.base(days) * self.effect(others)).clamp(max=self.ceiling)

    @torch.no_grad()
    def factor(self, values: Mapping[str, Any], draws: Mapping[str, np.ndarray] | None = None) -> np.ndarray:
        """exp(effect) in NumPy, for arrays by input. With posterior `draws`, the first axis is the draw."""
        columns = np.broadcast_arrays(0.0, *(values[name] for name in self.reads))
        inputs = torch.from_numpy(np.stack(columns, axis=-1)[..., 1:]).to(self.effect.weights)
        weights: Tensor = self.effect.weights
        if draws is not None and self.key in draws:
            weights = weights + torch.from_numpy(draws[self.key]).to(weights)
            weights = weights.reshape(len(weights), *[1] * max(inputs.ndim - 2, 0), -1)
        return self.effect(inputs, weights).cpu().numpy()


class Covariates(nn.Module):
    """Maps days to each covariate, by straight lines between the values of a table that starts on day 0.

    A date's reports count the events of the day that ends then. So in an ODE the input of an effect takes its
    value at midday. A known curve takes it at the day's end, where the tables show the rates.
    """

    values: Tensor

    def __init__(self, table: pd.DataFrame, days: int, model: Model, laws: Iterable[Dependence]) -> None:
        super().__init__()
        effects = {name for law in laws if law.form != KNOWN for name in law.reads}
        # By name, the days by which the table is read ahead.
        self.ahead = {name: dynamics_of(model).event_lag if name in effects else 0.0 for name in table}
        self.register_buffer("values", torch.tensor(table.to_numpy(float)[: days + 1].T), persistent=False)

    def forward(self, days: Tensor) -> dict[str, Tensor]:
        found: dict[str, Tensor] = {}
        last = self.values.shape[1] - 1
        for ahead in set(self.ahead.values()):
            values, position = self.values.to(days), (days + ahead).clamp(0, last)
            left = position.detach().floor().long().clamp(max=last - 1)
            between = values[:, left] + (position - left) * (values[:, left + 1] - values[:, left])
            found |= {x: row for x, row in zip(self.ahead, between, strict=True) if self.ahead[x] == ahead}
        return found


class AlongPath(nn.Module):
    """The body that gives the log of a law on any fitted day, from the compartments' own networks."""

    def __init__(
        self, law: Law, curves: Mapping[str, nn.Module], covariates: Covariates, people: float
    ) -> None:
        super().__init__()
        self.law, self.covariates, self.people = law, covariates, people
        self.compartments = nn.ModuleList(curves[name] for name in law.reads if name in curves)
        self.names = [name for name in law.reads if name in curves]

    def inputs(self, days: Tensor) -> dict[str, Tensor]:
        people = {name: self.people * x(days) for name, x in zip(self.names, self.compartments, strict=True)}
        return {TIME: days, **self.covariates(days), **people}

    def forward(self, days: Tensor) -> Tensor:
        known = self.inputs(days)
        return self.law(torch.stack([known[name] for name in self.law.inputs], dim=-1)).log()
