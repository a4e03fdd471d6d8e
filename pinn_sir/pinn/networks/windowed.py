"""A network made of tiny tanh networks, one every few days, blended by weights that sum to one."""

import math

import torch
from torch import Tensor, nn


class Windowed(nn.Module):
    """Window j is centred on day j * spacing and reaches to its neighbours' centres, with a cos² weight.

    Each has one tanh layer and a skip to its output. A day touches two windows, so cost is linear in time.
    """

    def __init__(self, days: int, spacing: int, units: int, generator: torch.Generator | None = None) -> None:
        super().__init__()
        self.spacing = spacing
        windows = math.ceil(days / spacing) + 1
        # The units' transitions are spread evenly, with a little jitter, over the middle of the window.
        gap = 2 * 0.8 / units
        jitter = torch.rand(units, generator=generator, dtype=torch.float64) - 0.5
        centres = gap * (torch.arange(units) - (units - 1) / 2 + 0.1 * jitter)
        steepness = 0.7 / gap
        self.hidden_weight = nn.Parameter(torch.full((windows, units), steepness, dtype=torch.float64))
        self.hidden_bias = nn.Parameter(-steepness * centres.repeat(windows, 1))
        self.output_weight = nn.Parameter(torch.zeros(windows, units + 2, dtype=torch.float64))

    def forward(self, days: Tensor) -> Tensor:
        windows, x, hidden = self._hidden(days)
        weights, x = self.output_weight[windows], x[..., 0]
        outputs = (hidden * weights[..., :-2]).sum(2) + x * weights[..., -2] + weights[..., -1]
        return (outputs * _blend(x)).sum(1)

    def trained(self, layers: str) -> list[Tensor]:
        return [self.output_weight, *([self.hidden_weight, self.hidden_bias] if layers == "all" else [])]

    def with_slope(self, days: Tensor) -> tuple[Tensor, Tensor]:
        """The output and its derivative in time."""
        windows, features, slopes = self.features(days)
        weights = self.output_weight[windows]
        return (features * weights).sum((1, 2)), (slopes * weights).sum((1, 2))

    def features(self, days: Tensor, layers: str = "output") -> tuple[Tensor, Tensor, Tensor]:
        """Each day's two windows, and the gradients of output and slope in their `trained` weights."""
        windows, x, hidden = self._hidden(days)
        steepness, one = self.hidden_weight[windows], torch.ones_like(x)
        inner = torch.cat([hidden, x, one], dim=2)
        inner_slope = torch.cat([steepness * (1 - hidden**2), one, 0 * one], dim=2)
        if layers == "all":
            by_bias = self.output_weight[windows][..., :-2] * (1 - hidden**2)
            bend = -2 * steepness * hidden * by_bias
            inner = torch.cat([inner, x * by_bias, by_bias], dim=2)
            inner_slope = torch.cat([inner_slope, by_bias + x * bend, bend], dim=2)
        blend, blend_slope = _blend(x), -math.pi / 2 * torch.sin(math.pi * x)
        return windows, blend * inner, (blend * inner_slope + blend_slope * inner) / self.spacing

    def _hidden(self, days: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each day's two windows, its place in them from -1 to 1, and their hidden units."""
        position = days / self.spacing
        left = position.detach().floor().long().clamp(0, len(self.output_weight) - 2)
        windows = torch.stack([left, left + 1], dim=1)
        x = (position[:, None] - windows)[..., None]
        return windows, x, torch.tanh(self.hidden_weight[windows] * x + self.hidden_bias[windows])


def _blend(x: Tensor) -> Tensor:
    return (1 + torch.cos(math.pi * x)) / 2
