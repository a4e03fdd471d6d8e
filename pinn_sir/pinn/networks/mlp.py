"""A plain tanh network of time."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn


class Mlp(nn.Module):
    def __init__(self, days: int, width: int, depth: int, generator: torch.Generator | None = None) -> None:
        super().__init__()
        self.days = days
        sizes = list(pairwise([1, *[width] * depth, 1]))

        def normal(*shape: int) -> Tensor:
            return torch.randn(shape, generator=generator, dtype=torch.float64)

        # The first layer's transitions are spread evenly over the days, and are about two days wide.
        steepness = min(days / 4, width / 2) * (1 + 0.1 * normal(width))
        steepness = steepness * torch.sign(normal(width))
        weights = [
            steepness[:, None],
            *(normal(after, before) / math.sqrt(before) for before, after in sizes[1:]),
        ]
        biases = [-steepness * torch.linspace(-1, 1, width), *(0.1 * normal(after) for _, after in sizes[1:])]
        self.weights, self.biases = nn.ParameterList(weights), nn.ParameterList(biases)

    def forward(self, days: Tensor) -> Tensor:
        value = (2 * days / self.days - 1)[:, None]
        for weight, bias in zip(list(self.weights)[:-1], self.biases, strict=False):
            value = torch.tanh(value @ weight.T + bias)
        return value @ self.weights[-1][0] + self.biases[-1]

    def trained(self, layers: str) -> list[Tensor]:
        return list(self.parameters()) if layers == "all" else [self.weights[-1], self.biases[-1]]

    def with_slope(self, days: Tensor) -> tuple[Tensor, Tensor]:
        """The output and its derivative in time."""
        last, last_slope = self.layer_inputs(days)[-1]
        return last @ self.weights[-1][0] + self.biases[-1], last_slope @ self.weights[-1][0]

    def layer_inputs(self, days: Tensor) -> list[tuple[Tensor, Tensor]]:
        """What enters each layer, and its derivative in time, carried forward in closed form."""
        x = (2 * days / self.days - 1)[:, None]
        inputs = [(x, torch.full_like(x, 2 / self.days))]
        for weight, bias in zip(list(self.weights)[:-1], self.biases, strict=False):
            value, slope = (torch.cat(inputs[-1]) @ weight.T).chunk(2)
            hidden = torch.tanh(value + bias)
            inputs.append((hidden, (1 - hidden**2) * slope))
        return inputs

    @torch.no_grad()
    def start_at(self, days: Tensor, target: Tensor, ridge: float) -> None:
        """Set the output layer by least squares."""
        features = self.layer_inputs(days)[-1][0]
        centred = features - features.mean(0)
        normal = centred.T @ centred + ridge * torch.eye(
            centred.shape[1], dtype=days.dtype, device=days.device
        )
        weight = torch.linalg.solve(normal, centred.T @ (target - target.mean()))
        self.weights[-1][0] = weight
        self.biases[-1][0] = target.mean() - features.mean(0) @ weight
