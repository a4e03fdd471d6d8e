"""A researcher's own module as a network, and the table that stands in for it in a saved fit."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from pinn_sir.errors import InputError

_STARTING_STEPS = 300
SAMPLES_PER_DAY = 16


class Custom(nn.Module):
    """Gives the module time from -1 to 1, and scales its output to the curve that it must learn."""

    level: Tensor
    spread: Tensor

    def __init__(self, days: int, factory: Callable[[], nn.Module]) -> None:
        super().__init__()
        self.days = days
        try:
            self.module = factory().double()
            shape = tuple(self.module(torch.zeros(3, 1, dtype=torch.float64)).shape)
        except (TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"Your network could not be built and called: {error}. It must be a torch module that maps "
                "(n, 1) to (n, 1). Pass its arguments as network.options.NAME=VALUE."
            ) from error
        if shape not in ((3, 1), (3,)) or not list(self.module.parameters()):
            raise InputError(
                f"Your network maps (3, 1) to {shape}. It must have weights, and map (n, 1) to (n, 1)."
            )
        # Each output must depend on its own time alone, which dropout and batch norm would break.
        self.module.eval()
        self.register_buffer("level", torch.zeros((), dtype=torch.float64))
        self.register_buffer("spread", torch.ones((), dtype=torch.float64))

    def forward(self, days: Tensor) -> Tensor:
        return self.level + self.spread * self.module((2 * days / self.days - 1)[:, None]).reshape(-1)

    def trained(self, layers: str) -> list[Tensor]:
        if layers != "all":
            raise InputError("Your own network has no known output layer. Set optimizer.layers=all.")
        return list(self.parameters())

    def with_slope(self, days: Tensor) -> tuple[Tensor, Tensor]:
        keep_graph = torch.is_grad_enabled()
        with torch.enable_grad():
            days = days.detach().requires_grad_()
            output = self(days)
            (slope,) = torch.autograd.grad(output.sum(), days, create_graph=keep_graph)
        return (output, slope) if keep_graph else (output.detach(), slope)

    def start_at(self, days: Tensor, target: Tensor) -> None:
        self.level.fill_(target.mean())
        self.spread.fill_(target.std() + 0.1)
        optimizer = torch.optim.LBFGS(
            self.parameters(), max_iter=_STARTING_STEPS, line_search_fn="strong_wolfe"
        )

        def misfit() -> Tensor:
            optimizer.zero_grad()
            value = (((self(days) - target) / self.spread) ** 2).sum()
            value.backward()
            return value

        optimizer.step(misfit)


class Tabulated(nn.Module):
    """Cubic Hermite interpolation of a network's outputs and slopes, so that loading needs nobody's class."""

    values: Tensor
    slopes: Tensor

    def __init__(self, days: int, own_weights: dict[str, Tensor], network: Custom | None = None) -> None:
        super().__init__()
        # The state of the module that the table stands for, kept for the researcher who has its class.
        self.own_weights = own_weights
        times = torch.arange(days * SAMPLES_PER_DAY + 1, dtype=torch.float64) / SAMPLES_PER_DAY
        with torch.no_grad():
            values, slopes = (
                network.with_slope(times.to(network.level.device)) if network else (0 * times, 0 * times)
            )
        self.register_buffer("values", values)
        self.register_buffer("slopes", slopes)

    def forward(self, days: Tensor) -> Tensor:
        return hermite(self.values, self.slopes / SAMPLES_PER_DAY, days * SAMPLES_PER_DAY)


def hermite(values: Tensor, slopes: Tensor, position: Tensor) -> Tensor:
    """The cubics through the values and slopes at 0, 1, 2, ..."""
    left = position.detach().floor().long().clamp(0, len(values) - 2)
    x, rise = position - left, values[left + 1] - values[left]
    before, after = slopes[left] - rise, slopes[left + 1] - rise
    return values[left] + x * rise + x * (1 - x) * ((1 - x) * before - x * after)
