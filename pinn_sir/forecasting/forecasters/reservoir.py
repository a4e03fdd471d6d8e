"""A batch of leaky echo state networks that learn one series."""

from dataclasses import dataclass

import numpy as np

from pinn_sir.options import require_range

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


@dataclass(frozen=True)
class Reservoirs:
    """`inward` is (runs, units, 2), for the bias and the input. `recurrent` is (runs, units, units)."""

    inward: np.ndarray
    recurrent: np.ndarray
    leak: float

    @classmethod
    def random(cls, settings: ReservoirSettings, runs: int, rng: np.random.Generator) -> "Reservoirs":
        units = int(settings.units)
        inward = rng.uniform(-0.5, 0.5, (runs, units, 2))
        recurrent = rng.uniform(-0.5, 0.5, (runs, units, units))
        radius = np.abs(np.linalg.eigvals(recurrent)).max(axis=1)
        return cls(inward, recurrent * (settings.spectral_radius / radius)[:, None, None], settings.leak)

    def step(self, state: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The next (runs, units) state, from one input for each run."""
        drive = self.inward[..., 0] + self.inward[..., 1] * value[:, None]
        candidate = np.tanh(drive + (self.recurrent @ state[..., None])[..., 0])
        return (1 - self.leak) * state + self.leak * candidate

    def drive(self, series: np.ndarray, state: np.ndarray | None = None) -> np.ndarray:
        """The (days, runs, units) states as every run reads the same series."""
        current = np.zeros(self.inward.shape[:2]) if state is None else state
        states = []
        for value in series:
            current = self.step(current, np.full(len(current), value))
            states.append(current)
        return np.array(states)


class EchoEnsemble:
    """Random reservoirs, each with a ridge readout of [1; u; x] that predicts the next standardised value."""

    def __init__(
        self, series: np.ndarray, settings: ReservoirSettings, runs: int, rng: np.random.Generator
    ) -> None:
        self._mean, self._scale = series.mean(), series.std() or 1.0
        values = self._standard(series)
        self._reservoirs = Reservoirs.random(settings, runs, rng)
        states = self._reservoirs.drive(values)
        design = _features(values[:-1, None], states[:-1]).swapaxes(0, 1)
        normal = design.mT @ design + settings.ridge * np.eye(design.shape[-1])
        self._readout = np.linalg.solve(normal, (design.mT @ values[1:])[..., None])[..., 0]
        self._last_value, self._last_state = values[-1], states[-1]
        margin = DIVERGENCE * np.ptp(values) + 1e-9
        self._bounds = values.min() - margin, values.max() + margin

    def one_step(self, later: np.ndarray) -> np.ndarray:
        """Each run's (days, runs) prediction of every later value, from the true values before it."""
        values = np.r_[self._last_value, self._standard(later)]
        states = np.concatenate(
            [self._last_state[None], self._reservoirs.drive(values[1:], self._last_state)]
        )
        return self._mean + self._scale * self._read(values[:-1, None], states[:-1])

    def free_run(self, days: int) -> np.ndarray:
        """The (days, runs) paths of the runs that stay in bounds when fed their own output."""
        state, value = self._last_state, np.full(len(self._last_state), self._last_value)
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
