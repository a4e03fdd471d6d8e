"""The `network`, `optimizer` and `loss` config groups, which are also the choices of `fit`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.parsing.side_files import read_pmf
from pinn_sir.errors import InputError
from pinn_sir.options import build, listed, require_choice, require_mapping, require_range, require_whole
from pinn_sir.storage import plain

SERIAL_INTERVAL = 4.0


@dataclass
class NetworkSettings:
    name: str = "windowed"
    # The user's own module class, called with `options`. It takes the place of the named network.
    _target_: str | None = None
    options: dict[str, Any] = field(default_factory=dict)


@dataclass
class WindowedSettings(NetworkSettings):
    spacing: int = 7
    units: int = 10

    def __post_init__(self) -> None:
        self.spacing = require_whole("network.spacing", self.spacing, 1, 100)
        self.units = require_whole("network.units", self.units, 2, 100)


@dataclass
class MlpSettings(NetworkSettings):
    name: str = "mlp"
    width: int = 64
    depth: int = 2

    def __post_init__(self) -> None:
        self.width = require_whole("network.width", self.width, 2, 4096)
        self.depth = require_whole("network.depth", self.depth, 1, 32)


@dataclass
class OptimizerSettings:
    name: str = "gauss_newton"
    max_steps: int = 150
    # Training has settled when no curve moves by more than this fraction between two checks.
    tolerance: float = 0.003
    # "output" or "all". The default is "all", but "output" for Gauss-Newton on windowed networks of counts.
    layers: str | None = None

    def __post_init__(self) -> None:
        require_choice("optimizer.layers", self.layers or "all", ("output", "all"))
        self.max_steps = require_whole("optimizer.max_steps", self.max_steps, 1)
        require_range("optimizer.tolerance", self.tolerance, 0, 1)


@dataclass
class AdamSettings(OptimizerSettings):
    name: str = "adam"
    max_steps: int = 5000
    # The learning rate falls to zero over the steps, so curves at rest would prove nothing.
    tolerance: float = 0.0
    learning_rate: float = 0.003

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("optimizer.learning_rate", self.learning_rate, 0, above=True)


@dataclass
class LbfgsSettings(OptimizerSettings):
    name: str = "lbfgs"
    max_steps: int = 3000
    tolerance: float = 1e-3
    history: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        self.history = require_whole("optimizer.history", self.history, 1)


# The names in loss.series, and the series of Cases that they stand for. A model may add its own.
SERIES_NAMES = {"cases": "confirmed", "admissions": "admissions", "deaths": "deaths"}
KEYS = {series: name for name, series in SERIES_NAMES.items()}
# The names of the series that are not counts, the steadier first.
READINGS = ("concentration", "share")
# In days: the longest mean of a delay. Each day of it widens the fit's equations.
_LONGEST_DELAY = 30


@dataclass(frozen=True)
class Preset:
    """What the name of a loss chooses."""

    # Whether the curves follow the reported levels, noise and all. If not, each report has a likelihood.
    follows_levels: bool
    # Whether the noise and the smoothness prior are learned, and the bands come from their posterior.
    has_posterior: bool
    # The deviation, in days, of the kernel that smooths the data for the first guess.
    guess_days: float


PRESETS = {
    "levels": Preset(follows_levels=True, has_posterior=False, guess_days=0.7),
    "counts": Preset(follows_levels=False, has_posterior=True, guess_days=2.5),
}


@dataclass
class SeriesSettings:
    """Days from infection to the report, and the share of infections that is reported."""

    delay_mean: float | None = None
    delay_sd: float | None = None
    fraction: float | None = None
    # The chances of 0, 1, 2, ... days, as a list or a file, in place of the mean and the deviation.
    delay_pmf: Any = None
    # Of the share: its level from other causes, as a proportion or in the rate's unit.
    background: float | None = None


@dataclass
class LossSettings:
    name: str = "auto"
    # Days from the reported event (infection; in SEIR, becoming infectious) to its report.
    delay_mean: float = 0.0
    delay_sd: float | None = None
    reported_fraction: float = 1.0
    # Each is a SeriesSettings. Under that type, Hydra could not add the keys of a model's own series.
    series: dict[str, Any] = field(
        default_factory=lambda: {name: SeriesSettings() for name in (*SERIES_NAMES, *READINGS)}
    )
    # The shares of the last counts that are in, oldest first.
    completeness: Any = None
    # A factor on "observation", "ode", "smoothness" or a term of the user's. The default is 1.
    weights: dict[str, float] = field(default_factory=dict)
    # The last days, whose reports are left out of the fit and score it.
    holdout: int = 0

    def __post_init__(self) -> None:
        for name, weight in require_mapping("loss.weights", self.weights).items():
            require_range(f"loss.weights.{name}", weight, 0)
        self.weights = {name: float(weight) for name, weight in (self.weights or {}).items()}
        self.holdout = require_whole("loss.holdout", self.holdout, 0)
        _require_delay("loss", self.delay_mean, self.delay_sd)
        require_range("loss.reported_fraction", self.reported_fraction, 0, 1, above=True)
        self.completeness = plain(listed(self.completeness)) or None
        given = require_mapping("loss.series", self.series)
        self.series = {name: SeriesSettings() for name in (*SERIES_NAMES, *READINGS)}
        for name, keys in given.items():
            key = f"loss.series.{name}"
            series = (
                keys
                if isinstance(keys, SeriesSettings)
                else build(SeriesSettings, require_mapping(key, keys))
            )
            _require_delay(key, series.delay_mean or 0, series.delay_sd)
            require_range(
                f"{key}.fraction", 1 if series.fraction is None else series.fraction, 0, 1, above=True
            )
            if series.background is not None:
                require_choice("series with a background in loss.series", name, ["share"])
                require_range(f"{key}.background", series.background, 0)
            self.series[name] = series if series.delay_pmf is None else _with_pmf(key, series)
        if self.name == "levels" and self.models_reporting:
            raise InputError(
                "A reporting delay, fraction or completeness needs the count likelihood. Set loss=counts."
            )

    @property
    def preset(self) -> Preset:
        """Once "auto" has given way to a name."""
        return PRESETS[self.name]

    @property
    def described(self) -> dict[str, SeriesSettings]:
        """The entries of `series` that set anything, by their names in Cases."""
        return {
            SERIES_NAMES.get(name, name): keys
            for name, keys in self.series.items()
            if keys != SeriesSettings()
        }

    @property
    def models_reporting(self) -> bool:
        return bool(self.delay_mean or self.reported_fraction < 1 or self.described or self.completeness)


def for_series_of(loss: Mapping[str, Any], fitted: Collection[Cases], everywhere: Collection[Cases]) -> dict:
    """The `loss.*` keys without those of a series that only other regions, or other days, have."""

    def is_elsewhere(key: str) -> bool:
        name = SERIES_NAMES.get(key, key)
        return not any(x.holds(name) for x in fitted) and any(x.holds(name) for x in everywhere)

    series = require_mapping("loss.series", loss.get("series"))
    return {**loss, "series": {key: keys for key, keys in series.items() if not is_elsewhere(key)}}


def counts_people(series: Iterable[str]) -> bool:
    """Whether any of the fitted series tells how many are infected."""
    return not set(series) <= set(READINGS)


def _with_pmf(key: str, series: SeriesSettings) -> SeriesSettings:
    if series.delay_mean is not None or series.delay_sd is not None:
        raise InputError(f"Give {key}.delay_pmf, or {key}.delay_mean and {key}.delay_sd, but not both.")
    pmf = read_pmf(series.delay_pmf, f"{key}.delay_pmf")
    require_range(f"The mean of {key}.delay_pmf", float(np.arange(len(pmf)) @ pmf), 0, _LONGEST_DELAY)
    return replace(series, delay_pmf=(pmf / pmf.sum()).tolist())


def _require_delay(key: str, mean: float, deviation: float | None) -> None:
    require_range(f"{key}.delay_mean", mean, 0, _LONGEST_DELAY)
    require_range(f"{key}.delay_sd", deviation or 0, 0, 15)
    if deviation and not mean:
        raise InputError(
            f"{key}.delay_sd needs a mean. Set {key}.delay_mean, for example {key}.delay_mean=5."
        )


@dataclass
class VerifySettings:
    # The first RK4 step in days. It is halved until halving no longer changes the solution.
    step: float = 0.5

    def __post_init__(self) -> None:
        require_range("rk4.step", self.step, 1e-4, 1)


NETWORKS: dict[str, type[NetworkSettings]] = {"windowed": WindowedSettings, "mlp": MlpSettings}
OPTIMIZERS = {"gauss_newton": OptimizerSettings, "adam": AdamSettings, "lbfgs": LbfgsSettings}
LOSSES = dict.fromkeys(("auto", *PRESETS), LossSettings)

Settings = TypeVar("Settings")


def choose(group: str, choice: str | Mapping[str, Any], schemas: Mapping[str, type[Settings]]) -> Settings:
    """Settings from a name, or from a mapping of options whose `name` defaults to the group's first."""
    options = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    name = options.setdefault("name", next(iter(schemas)))
    require_choice(group, name, list(schemas))
    return build(schemas[name], options)
