"""The unknowns of a fit, and the rates and initial state that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pinn_sir.classical.constant_rates.priors import Prior
from pinn_sir.classical.initial_state import with_past_cases
from pinn_sir.dynamics.model import PEOPLE_PER_DAY, UNIT_INTERVAL, Model
from pinn_sir.dynamics.roles import immune_compartment, reproduction_of, with_r0
from pinn_sir.errors import InputError

R0 = "r0"
INITIAL = "initial_"
# Where the search stops, unless a prior reaches further.
_FASTEST_RATE = 50.0  # Per day: a stay of half an hour.
_LARGEST_R0 = 1000.0
# Below these sizes an unknown is no longer handled in logs.
_SMALL_RATE = 1e-5  # Per day.
_FEW_PEOPLE = 0.1
# The step in z of finite differences.
_STEP = 1e-6


@dataclass(frozen=True)
class Parameters:
    """Each unknown x is handled as z = log(1 + x / small): in logs, except that it can reach zero.

    `names` are rates, `r0` in place of the transmission rate, and `initial_X` for a compartment X.
    `past_cases` has each group's confirmed total on day 0, or NaN.
    """

    model: Model
    population: float
    names: tuple[str, ...]
    fixed_rates: Mapping[str, float]
    fixed_people: Mapping[str, float]
    past_cases: tuple[float, ...]
    priors: Mapping[str, Prior]

    @cached_property
    def small(self) -> np.ndarray:
        return np.array([self.small_of(name) for name in self.names])

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.transpose([self.range_of(name) for name in self.names])
        return np.log1p(low / self.small), np.log1p(high / self.small)

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The rows of the table of estimates."""
        rates = [name for name in self.model.rate_names if name not in self.fixed_rates]
        return (*rates, R0, *(name for name in self.names if name.startswith(INITIAL)))

    @cached_property
    def varied(self) -> tuple[str, ...]:
        """The rates and compartments that move with the unknowns."""
        names = [name.removeprefix(INITIAL) for name in self.reported if name != R0]
        base = self.model.base
        immune, followers = immune_compartment(base), []
        for each, total in zip(self.model.strata, self.past_cases, strict=True):
            if immune and np.isfinite(total) and each.own(dict.fromkeys(names), base):
                followers.append(immune + each.suffix)
        return (*names, *(name for name in followers if name not in (*self.fixed_people, *names)))

    def small_of(self, name: str) -> float:
        return _FEW_PEOPLE if self._counts_people(name) else _SMALL_RATE

    def range_of(self, name: str) -> tuple[float, float]:
        prior = self.priors.get(name, Prior())
        if self.can_exceed(name):
            high = max(_LARGEST_R0 if name == R0 else _FASTEST_RATE, prior.reach)
        else:
            high = self.population if self._counts_people(name) else 1.0
        return prior.low, min(prior.high, high)

    def can_exceed(self, name: str) -> bool:
        """Whether the upper limit is only the search's. A share or a number of people has a true one."""
        return not self._counts_people(name) and self.model.domains.get(name) != UNIT_INTERVAL

    def encode(self, values: Mapping[str, float]) -> np.ndarray:
        return np.clip(np.log1p([values[name] for name in self.names] / self.small), *self.limits)

    def decode(self, z: np.ndarray) -> np.ndarray:
        return self.small * np.expm1(z)

    def values(self, z: np.ndarray) -> dict[str, float]:
        """Every rate, r0, and the initial people under each compartment's name and as `initial_X`."""
        free = dict(zip(self.names, self.decode(z).tolist(), strict=True))
        rates = {**self.fixed_rates, **{name: free[name] for name in self.model.rate_names if name in free}}
        if R0 in free:
            try:
                rates = with_r0(self.model, rates, free[R0])
            except InputError:
                rates[self.model.rate_names[0]] = np.nan
        people = {name.removeprefix(INITIAL): x for name, x in free.items() if name.startswith(INITIAL)}
        people, base = {**self.fixed_people, **people}, self.model.base
        state: dict[str, float] = {}
        first, *others = base.compartments
        for each, total in zip(self.model.strata, self.past_cases, strict=True):
            known = with_past_cases(base, each.own(people, base), total)
            own = {name: known.get(name, 0.0) for name in others}
            state |= each.named({**own, first: each.share * self.population - sum(own.values())})
        return {R0: reproduction_of(self.model, rates), **free, **rates, **state}

    def slopes(self, z: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
        """The derivatives of the named `values` (rows) by z (columns)."""
        here, *moved = (self.values(z + step) for step in _STEP * np.eye(len(z) + 1, len(z), -1))
        return np.array([[(there[name] - here[name]) / _STEP for there in moved] for name in names])

    def in_logs(self, z: np.ndarray, name: str) -> tuple[float, np.ndarray]:
        """One of the `reported` values on the scale of z, and its gradient."""
        if name in self.names:
            index = self.names.index(name)
            return z[index], np.eye(len(z))[index]
        value, small = self.values(z)[name], self.small_of(name)
        return np.log1p(value / small), self.slopes(z, (name,))[0] / (value + small)

    def _counts_people(self, name: str) -> bool:
        return name.startswith(INITIAL) or self.model.domains.get(name) == PEOPLE_PER_DAY
