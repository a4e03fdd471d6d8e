"""Priors, each given by its mean and standard deviation, its limits, or both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pinn_sir.errors import InputError
from pinn_sir.options import require_choice, require_range

_DISTRIBUTIONS = ("normal", "lognormal", "gamma", "uniform")
# The search may go this many times a prior's mean plus deviation. Even a wide lognormal is below that.
_FAR_ABOVE = 100


@dataclass(frozen=True)
class Prior:
    distribution: str = "uniform"
    mean: float = math.nan
    sd: float = math.nan
    low: float = 0.0
    high: float = math.inf

    @property
    def reach(self) -> float:
        """A value that the search must be free to come to: the upper limit, or far above the prior's bulk."""
        if math.isfinite(self.high):
            return self.high
        return _FAR_ABOVE * max(self.low, 0.0 if self.distribution == "uniform" else self.mean + self.sd)

    def terms(self, value: float) -> tuple[float, float, float]:
        """Minus the log density up to a constant, its slope, and a positive stand-in for its curvature."""
        x = max(value, 1e-12)
        if self.distribution == "normal":
            return ((x - self.mean) / self.sd) ** 2 / 2, (x - self.mean) / self.sd**2, self.sd**-2
        if self.distribution == "lognormal":
            variance = math.log1p((self.sd / self.mean) ** 2)
            from_mode = math.log(x / self.mean) + 1.5 * variance
            return from_mode**2 / (2 * variance), from_mode / (variance * x), 1 / (variance * x**2)
        if self.distribution == "gamma":
            power, rate = (self.mean / self.sd) ** 2 - 1, self.mean / self.sd**2
            return rate * x - power * math.log(x), rate - power / x, rate / x
        return 0.0, 0.0, 0.0


def read_prior(name: str, given: Any) -> Prior:
    key = f"estimate.priors.{name}"
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{key} is {given!r}. Set {key}.mean and {key}.sd, or {key}.low and {key}.high.")
    for part in given:
        require_choice(f"key of {key}", part, [item.name for item in fields(Prior)])
    shaped = "mean" in given or "sd" in given
    prior = Prior(**{"distribution": "normal" if shaped else "uniform", **given})
    require_choice(f"{key}.distribution", prior.distribution, _DISTRIBUTIONS)
    if prior.distribution == "uniform" and shaped:
        raise InputError(f"{key} is uniform, so it takes low and high, not mean and sd.")
    if prior.distribution != "uniform":
        require_range(f"{key}.mean", given.get("mean"), 0, above=prior.distribution != "normal")
        # A gamma density that is wider than its mean has no finite mode.
        widest = prior.mean if prior.distribution == "gamma" else math.inf
        require_range(f"{key}.sd", given.get("sd"), 0, widest, above=True)
    require_range(f"{key}.low", prior.low, 0)
    if "high" in given:
        require_range(f"{key}.high", prior.high, prior.low, above=True)
    return prior
