"""The `forecast` and `backtest` config sections, which are also the keywords of their functions."""

from dataclasses import dataclass, field

from pinn_sir.errors import InputError
from pinn_sir.options import require_range


@dataclass
class OriginSettings:
    """What holds for every single forecast."""

    horizon: int = 28
    window: int = 56
    draws: int = 2000

    def __post_init__(self) -> None:
        self.horizon = whole_number("horizon", self.horizon, 1, 365)
        self.window = whole_number("window", self.window, 14, 1000)
        self.draws = whole_number("draws", self.draws, 100, 20_000)


@dataclass
class ForecastSettings(OriginSettings):
    origin: str | None = None


@dataclass
class BacktestSettings(OriginSettings):
    first_origin: str | None = None
    last_origin: str | None = None
    every: int = 7
    against: list[str] = field(default_factory=lambda: ["trend"])

    def __post_init__(self) -> None:
        super().__post_init__()
        self.every = whole_number("every", self.every, 1, 20_000)
        self.against = [self.against] if isinstance(self.against, str) else list(self.against)


def whole_number(key: str, value: float, low: int, high: int) -> int:
    require_range(key, value, low, high)
    if value != int(value):
        raise InputError(f"{key} is {value!r}. Set it to a whole number.")
    return int(value)
