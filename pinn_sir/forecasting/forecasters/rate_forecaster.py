"""What the forecasters of rates share: they carry the rates forward, and the model turns them into cases."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pinn_sir.forecasting.forecasters.baselines import Baseline
from pinn_sir.forecasting.forecasters.pooled import INGREDIENTS, PooledRegression
from pinn_sir.forecasting.origin import Forecaster, Origin
from pinn_sir.forecasting.projection.flows import Projection, project
from pinn_sir.forecasting.projection.future_reports import draw_reports
from pinn_sir.forecasting.projection.mixing import project_groups
from pinn_sir.forecasting.projection.recent_state import RecentState, from_networks
from pinn_sir.forecasting.quantiles import Quantiles, quantiles_of


@dataclass
class RateForecaster(Forecaster):
    @property
    def makes_fit(self) -> bool:
        return True

    def recent_state(self, origin: Origin) -> RecentState:
        return from_networks(origin)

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
        """Readings say nothing of how many are infected, so the regression forecasts them."""
        people = self._predict_people(origin) if origin.counted or origin.levels else {}
        return people | self.regression(origin).readings(origin)

    def _predict_people(self, origin: Origin) -> Quantiles:
        if not origin.has_epidemic:
            return self.without_fit(origin)
        rng = origin.rng()
        origin.joint = bool(origin.readings) and self.regression(origin).leaves_readings_to_fit(origin)
        if origin.group is None:
            recent = self.recent_state(origin)
            future = project(recent, self.carry(origin, recent, rng), origin.horizon)
        else:
            recent, future = self._among_groups(origin)
        draws = draw_reports(origin, recent, future, rng)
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
