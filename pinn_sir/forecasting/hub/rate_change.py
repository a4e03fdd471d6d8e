"""FluSight's five categories of the change in admissions per 100,000 people."""

from dataclasses import dataclass, field

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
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
    stable: list[float] = field(default_factory=list)
    large: list[float] = field(default_factory=list)
    # A change of fewer people than this is stable in any population.
    fewest: float = 0

    def __post_init__(self) -> None:
        self.stable, self.large = listed(self.stable), listed(self.large)
        for value in (*self.stable, *self.large, self.fewest):
            require_range("an entry of forecast.rate_change", value, 0)

    def refusal(self, task: Task, cases: Cases | Regions) -> str | None:
        if min(len(self.stable), len(self.large)) <= max(task.allowed("horizon")) or task.unit == 1:
            return "needs forecast.rate_change.stable and .large for each week, as experiment=flusight has"
        if not all(member.population for member in cases.members.values()):
            return "needs each location's population (data.population)"
        return None

    def chances(self, changes: np.ndarray, horizon: int, population: float) -> np.ndarray:
        """Of each category, from equally likely `changes` in the count."""
        stable, large = (x[max(horizon, 0)] * population / _PER_PEOPLE for x in (self.stable, self.large))
        size = np.abs(changes)
        steps = (size >= max(stable, self.fewest)) * (1 + (size >= large)) * np.sign(changes)
        shares = np.bincount(steps.astype(int) + 2, minlength=len(CATEGORIES)) / len(changes)
        return _LEAST_CHANCE + (1 - len(CATEGORIES) * _LEAST_CHANCE) * shares
