"""The `forecast` and `backtest` config sections, which are also the keywords of their functions."""

from dataclasses import dataclass, field

from pinn_sir.options import require_whole


@dataclass
class OriginSettings:
    """What holds for every single forecast."""

    horizon: int = 28
    window: int = 56
    draws: int = 1000

    def __post_init__(self) -> None:
        self.horizon = require_whole("horizon", self.horizon, 1, 365)
        self.window = require_whole("window", self.window, 14, 1000)
        self.draws = require_whole("draws", self.draws, 100, 20_000)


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
        self.every = require_whole("every", self.every, 1, 20_000)
        self.against = [self.against] if isinstance(self.against, str) else list(self.against)
