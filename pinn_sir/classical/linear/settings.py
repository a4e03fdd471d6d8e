"""The `regress` section of the config, which is also the keywords of `regress`."""

from dataclasses import dataclass, field
from typing import Any

from pinn_sir.data.settings import DataSettings
from pinn_sir.options import require_choice, require_range


@dataclass
class RegressSettings:
    target: str | None = None
    fit: Any = None
    covariates: Any = None
    read: DataSettings = field(default_factory=DataSettings)
    columns: Any = None
    lags: Any = 0
    split: str = "chronological"
    holdout: float = 0.3

    def check(self) -> None:
        require_choice("regress.split", self.split, ("chronological", "random"))
        require_range("regress.holdout", self.holdout, 0, 0.9)
