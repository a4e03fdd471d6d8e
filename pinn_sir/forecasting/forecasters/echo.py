"""Carry each learned rate forward with an ensemble of leaky echo state networks."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.forecasting.forecasters.rate_forecaster import RateForecaster
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.differences import difference_table, rebuild_infectious
from pinn_sir.forecasting.projection.recent_state import RecentState, from_differences
from pinn_sir.forecasting.projection.shocks import wander
from pinn_sir.forecasting.targets import WEEK
from pinn_sir.options import build, require_choice, require_range, require_whole

MODES = ("one_step", "free", "yesterday")
# A free run has diverged once it leaves the training values by this many times their range.
DIVERGENCE = 1.0


@dataclass
class ReservoirSettings:
    units: int = 50
    leak: float = 0.3
    spectral_radius: float = 0.9
    ridge: float = 0.05

    def __post_init__(self) -> None:
        require_range("A reservoir's units", self.units, 1, 1000)
        require_range("A reservoir's leak", self.leak, 0, 1, above=True)
        require_range("A reservoir's spectral_radius", self.spectral_radius, 0)
        require_range("A reservoir's ridge", self.ridge, 0, above=True)


class Reservoirs:
    """`inward` is (runs, units, 2), for the bias and the input. `recurrent` is (runs, units, units)."""

    def __init__(self, settings: ReservoirSettings, runs: int, rng: np.random.Generator) -> None:
        units, self.leak = int(settings.units), settings.leak
        self.inward = rng.uniform(-0.5, 0.5, (runs, units, 2))
        recurrent = rng.uniform(-0.5, 0.5, (runs, units, units))
        radius = np.abs(np.linalg.eigvals(recurrent)).max(axis=1)
        self.recurrent = recurrent * (settings.spectral_radius / radius)[:, None, None]

    def step(self, state: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The next (runs, units) state, from one input for each run."""
        drive = self.inward[..., 0] + self.inward[..., 1] * value[:, None]
        candidate = np.tanh(drive + (self.recurrent @ state[..., None])[..., 0])
        return (1 - self.leak) * state + self.leak * candidate

    def drive(self, series: np.ndarray) -> np.ndarray:
        """The (days, runs, units) states as every run reads the same series."""
        states = [np.zeros(self.inward.shape[:2])]
        for value in series:
            states.append(self.step(states[-1], np.full(len(self.inward), value)))
        return np.array(states[1:])


class EchoEnsemble:
    """Random reservoirs, each with a ridge readout of [1; u; x] that predicts the next standardised value."""

    def __init__(
        self, series: np.ndarray, settings: ReservoirSettings, runs: int, rng: np.random.Generator
    ) -> None:
        self._mean, self._scale = series.mean(), series.std() or 1.0
        values = self._standard(series)
        self._reservoirs = Reservoirs(settings, runs, rng)
        states = self._reservoirs.drive(values)
        design = _features(values[:-1, None], states[:-1]).swapaxes(0, 1)
        normal = design.mT @ design + settings.ridge * np.eye(design.shape[-1])
        self._readout = np.linalg.solve(normal, (design.mT @ values[1:])[..., None])[..., 0]
        self._values, self._last_state = values, states[-1]
        margin = DIVERGENCE * np.ptp(values) + 1e-9
        self._bounds = values.min() - margin, values.max() + margin

    def one_step(self, later: np.ndarray) -> np.ndarray:
        """Each run's (days, runs) prediction of every later value, from the true values before it."""
        values = np.r_[self._values, self._standard(later)][:-1]
        predicted = self._read(values[:, None], self._reservoirs.drive(values))
        return self._mean + self._scale * predicted[-len(later) :]

    def free_run(self, days: int) -> np.ndarray:
        """The (days, runs) paths of the runs that stay in bounds when fed their own output."""
        state, value = self._last_state, np.full(len(self._last_state), self._values[-1])
        paths = np.empty((days, len(state)))
        for day in range(days):
            paths[day] = self._read(value, state)
            # A diverged run is dropped below. Until then it must not overflow.
            value = np.clip(paths[day], *self._bounds)
            state = self._reservoirs.step(state, value)
        sound = ((self._bounds[0] <= paths) & (paths <= self._bounds[1])).all(axis=0)
        return self._mean + self._scale * paths[:, sound]

    def _standard(self, series: np.ndarray) -> np.ndarray:
        return (series - self._mean) / self._scale

    def _read(self, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        return (_features(values, states) * self._readout).sum(axis=-1)


def _features(values: np.ndarray, states: np.ndarray) -> np.ndarray:
    inputs = np.broadcast_to(values, states.shape[:-1])[..., None]
    return np.concatenate([np.ones_like(inputs), inputs, states], axis=-1)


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
        ensembles = {}
        for name in recent.learned:
            settings = self.transmission if name == recent.model.rate_names[0] else self.others
            series = self._encode(recent.rates[name]).mean(axis=1)
            ensembles[name] = EchoEnsemble(series, settings, self.runs, rng)
        return ensembles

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
