"""Choose a forecaster by name, and average several."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinn_sir.errors import InputError
from pinn_sir.forecasting.forecasters.baselines import Baseline, Trend
from pinn_sir.forecasting.forecasters.damped import Damped
from pinn_sir.forecasting.forecasters.echo import EchoState
from pinn_sir.forecasting.forecasters.pooled import Pooled
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.quantiles import Quantiles
from pinn_sir.options import require_choice, require_range
from pinn_sir.pinn.settings import choose

DEFAULT = "damped"

ForecasterChoice = str | Mapping[str, Any] | Forecaster


@dataclass
class Ensemble(Forecaster):
    """The weighted mean of its members' quantiles, level by level."""

    name: str = "ensemble"
    weights: dict[str, float] = field(
        default_factory=lambda: {"damped": 0.75, "trend": 0.25, "esn": 0.0, "baseline": 0.0, "pooled": 0.0}
    )

    def __post_init__(self) -> None:
        for name, weight in self.weights.items():
            require_choice("member of the ensemble", name, [x for x in FORECASTERS if x != Ensemble.name])
            require_range(f"forecaster.weights.{name}", weight, 0)
        if not any(self.weights.values()):
            raise InputError("forecaster.weights are all zero. Give one member a weight above 0.")

    @property
    def makes_fit(self) -> bool:
        return any(weight and FORECASTERS[name](name).makes_fit for name, weight in self.weights.items())

    def predict(self, origin: Origin) -> Quantiles:
        weights = {name: weight for name, weight in self.weights.items() if weight}
        members = [resolve_forecaster(name).predict(origin) for name in weights]
        return {
            target: np.average([member[target] for member in members], 0, list(weights.values()))
            for target in members[0]
            if all(target in member for member in members)
        }


FORECASTERS: dict[str, type[Forecaster]] = {
    kind.name: kind for kind in (Damped, EchoState, Ensemble, Baseline, Trend, Pooled)
}


def resolve_forecaster(choice: ForecasterChoice) -> Forecaster:
    """From a name, or from a mapping of `name` and that forecaster's options."""
    return choice if isinstance(choice, Forecaster) else choose("forecaster", choice, FORECASTERS)
