"""FluSight's five categories of the change in admissions per 100,000 people."""

from dataclasses import dataclass, field

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.errors import InputError
from pinn_sir.forecasting.hub.tasks import Task
from pinn_sir.options import listed, require_range

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
_PER_PEOPLE = 100_000
# No category gets less, since a hub scores the logarithm of the one that comes true.
_LEAST_CHANCE = 0.001


@dataclass
class RateChange:
    """The hub's rules, which stand in its README and not in its tasks.json."""

    # From horizon 0 on: the change per 100,000 people under which it is stable, and from which it is large.
    thresholds: list[list[float]] = field(default_factory=list)
    # A change of fewer people than this is stable in any population.
    stable_below: float = 0

    def __post_init__(self) -> None:
        require_range("forecast.rate_change.stable_below", self.stable_below, 0)
        for pair in map(listed, listed(self.thresholds)):
            if len(pair) != 2:
                raise InputError("forecast.rate_change.thresholds takes pairs, as in [[0.3,1.7],[0.5,3]].")
            require_range("the first of forecast.rate_change.thresholds", pair[0], 0)
            require_range("the second of forecast.rate_change.thresholds", pair[1], pair[0])

    def refusal(self, task: Task, cases: Cases | Regions) -> str | None:
        if len(listed(self.thresholds)) <= max(task.allowed("horizon")) or task.unit == 1:
            return "needs forecast.rate_change.thresholds for each weekly horizon, as experiment=flusight has"
        if not all(member.population for member in cases.members.values()):
            return "needs each location's population (data.population)"
        return None

    def chances(self, changes: np.ndarray, horizon: int, population: float) -> np.ndarray:
        """Of each category, from equally likely `changes` in the count."""
        stable, large = np.array(self.thresholds[max(horizon, 0)]) * population / _PER_PEOPLE
        size = np.abs(changes)
        steps = (size >= max(stable, self.stable_below)) * (1 + (size >= large)) * np.sign(changes)
        shares = np.bincount(steps.astype(int) + 2, minlength=len(CATEGORIES)) / len(changes)
        return _LEAST_CHANCE + (1 - len(CATEGORIES) * _LEAST_CHANCE) * shares
