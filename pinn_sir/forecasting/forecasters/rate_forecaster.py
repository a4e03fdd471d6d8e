"""What the forecasters of rates share: they carry the rates forward, and the model turns them into cases."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.projection.flows import project
from pinn_sir.forecasting.projection.future_reports import draw_reports
from pinn_sir.forecasting.projection.recent_state import RecentState, from_networks
from pinn_sir.forecasting.quantiles import Quantiles, quantiles_of


@dataclass
class RateForecaster(Forecaster):
    def recent_state(self, origin: Origin) -> RecentState:
        return from_networks(origin)

    @abstractmethod
    def carry(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The (days, draws) future of each learned rate."""

    def without_fit(self, origin: Origin) -> Quantiles:
        origin.warnings.append(
            "The recent days have no cases, or too few reports, to learn rates from. "
            "The forecast is the flat baseline of those days."
        )
        return Baseline().predict(replace(origin, cases=origin.window))

    def predict(self, origin: Origin) -> Quantiles:
        if not origin.has_epidemic:
            return self.without_fit(origin)
        rng = origin.rng()
        recent = self.recent_state(origin)
        future = project(recent, self.carry(origin, recent, rng), origin.horizon)
        draws = draw_reports(origin, recent, future, rng)
        return {target: quantiles_of(values) for target, values in draws.items()}
