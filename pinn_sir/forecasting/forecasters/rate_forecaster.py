"""What the forecasters of rates share: they carry the rates forward, and the model turns them into cases."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.pooled import INGREDIENTS, PooledRegression
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.projection.flows import Projection, project, project_groups
from pinn_sir.forecasting.projection.future_reports import FutureReports
from pinn_sir.forecasting.projection.recent_state import RecentState, from_networks
from pinn_sir.forecasting.quantiles import Quantiles, quantiles_of


@dataclass
class RateForecaster(Forecaster):
    @property
    def makes_fit(self) -> bool:
        return True

    def recent_state(self, origin: Origin) -> RecentState:
        joint = bool(origin.readings) and self.regression(origin).leaves_readings_to_fit(origin)
        return from_networks(origin, joint and not origin.coupled)

    @abstractmethod
    def carry(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The (days, draws) future of each learned rate."""

    def without_fit(self, origin: Origin) -> Quantiles:
        origin.warnings.insert(
            0,
            "The recent days have no cases, or too few reports, to learn rates from. "
            "The forecast is the flat baseline of those days.",
        )
        return Baseline().predict(replace(origin, cases=origin.window))

    def regression(self, origin: Origin) -> PooledRegression:
        return PooledRegression.of(origin, INGREDIENTS)

    def predict(self, origin: Origin) -> Quantiles:
        """The regression forecasts the readings that the fit does not, and all once it has history."""
        if not origin.readings:
            return self._through_model(origin)
        regression = self.regression(origin)
        learned, experienced = regression.readings(origin), regression.history_weight(origin) > 0
        if origin.series in origin.readings and (experienced or not (self.makes_fit and origin.has_epidemic)):
            if origin.plan.fit_options.keys() - {"device"}:
                origin.warnings.append("The readings are forecast by the regression, so no fit is made.")
            return learned
        modelled = self._through_model(origin)
        return modelled | learned if experienced else learned | modelled

    def _through_model(self, origin: Origin) -> Quantiles:
        if not origin.has_epidemic:
            return self.without_fit(origin)
        rng = origin.rng()
        if not origin.coupled:
            recent = self.recent_state(origin)
            future = project(recent, self.carry(origin, recent, rng), origin.horizon)
        else:
            recent, future = self._among_groups(origin)
        draws = FutureReports(origin, recent, future, rng).draw()
        return {target: quantiles_of(values) for target, values in draws.items()}

    def _among_groups(self, origin: Origin) -> tuple[RecentState, Projection]:
        """All groups are run forward once. They share a seed, and so their surprises."""
        key = "groups", repr(self)
        if key not in origin.learned:
            recents = [self.recent_state(peer) for peer in origin.peers]
            paths = [self.carry(peer, x, peer.rng()) for peer, x in zip(origin.peers, recents, strict=True)]
            futures = project_groups(recents, paths, origin.group_fit.contacts)
            origin.learned[key] = list(zip(recents, futures, strict=True))
        return origin.learned[key][origin.peers.index(origin)]
