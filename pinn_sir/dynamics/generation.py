"""The generation interval: the `generation` config section, and its daily probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinn_sir.data.parsing.side_files import LONGEST_INTERVAL, read_pmf
from pinn_sir.dynamics.intervals import gamma_shares
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_range

# The share of an interval that is kept when its tail is cut.
_KEPT = 0.9995
_EXAMPLE = "as in generation.mean=5 generation.sd=2"


@dataclass
class GenerationSettings:
    mean: float | None = None
    sd: float | None = None
    mean_sd: float = 0.0
    # The probabilities of 0, 1, 2, ... days, as a list or a file.
    pmf: Any = None


@dataclass(frozen=True)
class Generation:
    """`pmf[k]` is the chance of k days from one infection to the next. `mean_sd` is the doubt in its mean."""

    pmf: tuple[float, ...]
    mean_sd: float = 0.0

    @property
    def mean(self) -> float:
        return float(np.arange(len(self.pmf)) @ self.pmf)

    @property
    def sd(self) -> float:
        return float(np.sqrt((np.arange(len(self.pmf)) - self.mean) ** 2 @ self.pmf))

    def reproduction_number(self, growth: Any) -> Any:
        """The number that sustains a growth rate per day (Euler and Lotka)."""
        return 1 / (np.exp(-np.multiply.outer(growth, np.arange(len(self.pmf)))) @ self.pmf)

    def growth_rate(self, number: Any) -> Any:
        """The inverse of `reproduction_number`."""
        growth = np.sinh(np.linspace(-5, 5, 801)) * 3 / self.mean / 20
        with np.errstate(divide="ignore", over="ignore"):
            return np.interp(np.log(number), np.log(self.reproduction_number(growth)).clip(-700), growth)

    def stretched(self, change: float) -> "Generation":
        """The same shape with a mean longer by about `change` days. No interval falls below a day."""
        days = np.maximum(np.arange(len(self.pmf)) * (1 + change / self.mean), 1)
        shares = np.maximum(1 - np.abs(np.arange(days[-1] + 1)[:, None] - days), 0)
        return Generation(tuple(shares @ self.pmf))


def parametric_interval(mean: float, deviation: float, days: int) -> np.ndarray:
    """EpiEstim's interval: one day plus a gamma distribution, made daily."""
    return np.append(0, gamma_shares(mean - 1, deviation, days - 1))


def resolve_generation(given: Any) -> Generation | None:
    """From a mapping of the `generation.*` keys. None if it sets none."""
    if given is None or isinstance(given, Generation):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f'generation is {given!r}. Give a mapping, such as {{"mean": 5, "sd": 2}}.')
    settings = build(GenerationSettings, given)
    if settings.pmf is not None:
        if settings.mean is not None or settings.sd is not None:
            raise InputError("Give generation.pmf, or generation.mean and generation.sd, but not both.")
        pmf = _without_day_zero(read_pmf(settings.pmf, "generation.pmf"))
    elif settings.mean is None and settings.sd is None and not settings.mean_sd:
        return None
    elif settings.mean is None or settings.sd is None:
        raise InputError(f"A generation interval needs its mean and its deviation in days, {_EXAMPLE}.")
    else:
        require_range("generation.mean", settings.mean, 1, 60, above=True)
        require_range("generation.sd", settings.sd, 0, 60)
        pmf = parametric_interval(settings.mean, max(settings.sd, 1e-3), LONGEST_INTERVAL)
    interval = from_probabilities(pmf)
    require_range("generation.mean_sd", settings.mean_sd, 0, interval.mean / 2)
    return Generation(interval.pmf, float(settings.mean_sd))


def from_probabilities(pmf: np.ndarray) -> Generation:
    """The far tail is cut off, since each day of it widens the fit's equations."""
    kept = pmf[: np.searchsorted(np.cumsum(pmf), _KEPT * pmf.sum()) + 1]
    return Generation(tuple((kept / kept.sum()).tolist()))


def _without_day_zero(pmf: np.ndarray) -> np.ndarray:
    if pmf[0] > 1e-6:
        raise InputError(
            f"generation.pmf begins with day 0, whose probability must be 0, not {pmf[0]:g}. If your list "
            "begins with day 1, put a 0 before it. If not, add day 0's share to day 1."
        )
    return np.append(0, pmf[1:])
