"""What the forecasters of rates share: they carry the rates forward, and the model turns them into cases."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pinn_sir.forecasting.future_reports import draw_reports
from pinn_sir.forecasting.hub import Quantiles, quantiles_of
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.present import Present, from_networks
from pinn_sir.forecasting.projection import project
from pinn_sir.forecasting.yardsticks import Baseline


@dataclass
class RateForecaster(Forecaster):
    def present(self, origin: Origin) -> Present:
        return from_networks(origin)

    @abstractmethod
    def carry(self, origin: Origin, present: Present, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The (days, draws) future of each learned rate."""

    def predict(self, origin: Origin) -> Quantiles:
        if not origin.has_epidemic:
            origin.warnings.append(
                "The recent days have no cases, or too few reports, to learn rates from. "
                "The forecast is the flat baseline of those days."
            )
            return Baseline().predict(replace(origin, cases=origin.window))
        rng = origin.rng()
        present = self.present(origin)
        future = project(present, self.carry(origin, present, rng), origin.horizon)
        draws = draw_reports(origin, present, future, rng)
        return {target: quantiles_of(values) for target, values in draws.items()}
