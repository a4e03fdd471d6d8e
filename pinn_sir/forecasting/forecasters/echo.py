"""Carry each learned rate forward with an ensemble of echo state networks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.forecasting.forecasters.rate_forecaster import RateForecaster
from pinn_sir.forecasting.forecasters.reservoir import EchoEnsemble, ReservoirSettings
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.differences import difference_table, rebuild_infectious
from pinn_sir.forecasting.projection.recent_state import RecentState, from_differences
from pinn_sir.forecasting.projection.shocks import wander
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.options import build, require_choice, require_whole

MODES = ("one_step", "free", "yesterday")


@dataclass
class EchoState(RateForecaster):
    """`transmission` is the reservoir of the model's first rate, and `others` that of each other rate."""

    name: str = "esn"
    source: str = "networks"
    runs: int = 30
    transmission: ReservoirSettings = field(default_factory=ReservoirSettings)
    others: ReservoirSettings = field(default_factory=ReservoirSettings)

    def __post_init__(self) -> None:
        require_choice("forecaster.source", self.source, ("networks", "differences"))
        self.runs = require_whole("forecaster.runs", self.runs, 1, 200)
        self.transmission, self.others = (
            build(ReservoirSettings, given) if isinstance(given, Mapping) else given
            for given in (self.transmission, self.others)
        )

    @property
    def makes_fit(self) -> bool:
        return self.source == "networks"

    def recent_state(self, origin: Origin) -> RecentState:
        return super().recent_state(origin) if self.makes_fit else from_differences(origin)

    def train(self, recent: RecentState, rng: np.random.Generator) -> dict[str, EchoEnsemble]:
        first = recent.model.rate_names[0]
        return {
            name: EchoEnsemble(
                self._encode(recent.rates[name]).mean(axis=1),
                self.transmission if name == first else self.others,
                self.runs,
                rng,
            )
            for name in recent.learned
        }

    def carry(self, origin: Origin, recent: RecentState, rng: np.random.Generator) -> dict[str, np.ndarray]:
        paths = {}
        for name, ensemble in self.train(recent, rng).items():
            past = self._encode(recent.rates[name])
            runs = ensemble.free_run(origin.horizon)
            sound = runs.shape[1]
            if sound < self.runs:
                outcome = "were left out" if sound else "the rate was held at its last week's mean"
                origin.warnings.append(
                    f"{self.runs - sound} of {self.runs} reservoirs for {name} diverged and {outcome}."
                )
            if not sound:
                runs = np.full((origin.horizon, 1), past[-WEEK:].mean())
            # Each draw follows one reservoir, and keeps its own distance from the rate that they learned.
            chosen = runs[:, np.arange(past.shape[1]) % runs.shape[1]]
            path = self._decode(chosen + past[-1] - past[-1].mean())
            paths[name] = path * wander(recent.rates[name].mean(axis=1), chosen.shape, rng)
        return paths

    def _encode(self, rates: np.ndarray) -> np.ndarray:
        """The networks' rates are learned in logs. Differences can be zero, and are learned as they are."""
        return np.log(rates + 1e-9) if self.source == "networks" else rates

    def _decode(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values) if self.source == "networks" else values


def check_echo(
    forecaster: EchoState, origin: Origin, cases: Cases
) -> tuple[pd.DataFrame, pd.DataFrame] | tuple[None, None]:
    """The rates of each day of training and test, and the test MSE of each, if `cases` outlasts `origin`."""
    if forecaster.source != "differences" or cases.dates[-1] <= origin.date:
        return None, None
    recent = from_differences(origin)
    fixed = origin.plan.model.fixed_rates(origin.plan.rates)
    trained = len(recent.rates["beta"])
    first, last = origin.date - pd.Timedelta(days=trained), origin.date + pd.Timedelta(days=origin.horizon)
    span = cases.between(first, min(last, cases.dates[-1]))
    table = difference_table(span, origin.plan.model, fixed).iloc[1:]
    test = table.iloc[trained:].copy()
    ensembles = forecaster.train(recent, origin.rng())
    for name, ensemble in ensembles.items():
        free = ensemble.free_run(len(test))
        test[f"{name}_one_step"] = ensemble.one_step(test[name].to_numpy()).mean(axis=1)
        test[f"{name}_free"] = free.mean(axis=1) if free.size else np.nan
        test[f"{name}_yesterday"] = table[name].shift()
    for mode in MODES:
        beta, gamma = (test.get(f"{name}_{mode}", test[name]).to_numpy() for name in ("beta", "gamma"))
        test[f"I_{mode}"] = rebuild_infectious(table.iloc[trained - 1], beta, gamma)
    errors = {
        name: [np.mean((test[f"{name}_{mode}"] - test[name]).to_numpy() ** 2) for mode in MODES]
        for name in (*ensembles, "I")
    }
    if "beta" in errors:
        # The paper's transmission rate is per person.
        errors = {"alpha": [mse / recent.population**2 for mse in errors["beta"]], **errors}
    return (
        pd.concat([table.iloc[:trained], test]).drop(columns=["S", "R"]).rename_axis("date").reset_index(),
        pd.DataFrame(errors, index=[f"mse_{mode}" for mode in MODES]).T.rename_axis("name").reset_index(),
    )
