"""A finished fit of groups."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.equations.interface import error_scale
from pinn_sir.dynamics.groups import ALL, coupled
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.options import require_choice
from pinn_sir.pinn.groups.coupling import exposures, own_risk
from pinn_sir.pinn.groups.tables import group_tables
from pinn_sir.pinn.results.headline import answer
from pinn_sir.pinn.results.several import SeveralFits
from pinn_sir.pinn.results.tables import daily_values
from pinn_sir.pinn.results.trend_table import last_days, trend_table
from pinn_sir.pinn.results.verification import NETWORK_LIMIT, Verdict


def contact_rates(groups: Iterable[Any], contacts: np.ndarray, days: Tensor) -> list[Tensor]:
    """From each group's networks, its transmission rate per contact."""
    risks, own = [], []
    for networks in groups:
        model = networks.model
        values = {name: networks[name](days) for name in networks.names}
        people = {name: networks.population * values[name] for name in model.compartments}
        risks.append(own_risk(model, {TIME: days, **values, **people}, networks.population))
        own.append(values[model.rate_names[0]])
    return [rate / exposure for rate, exposure in zip(own, exposures(contacts, risks), strict=True)]


class _ContactRate(nn.Module):
    def __init__(self, fit: "GroupFit", group: str) -> None:
        super().__init__()
        self.contacts, self.place = fit.contacts, list(fit.fits).index(group)
        self.networks = nn.ModuleList(deepcopy(each.networks) for each in fit.fits.values())

    def forward(self, days: Tensor) -> Tensor:
        return contact_rates(self.networks, self.contacts, days)[self.place]


@dataclass(frozen=True, eq=False, repr=False)
class GroupFit(SeveralFits):
    """The fit of groups that infect each other, with a `verdict`, `notes` and `warnings`.

    Example:
        >>> import pandas as pd
        >>> days = list(pd.date_range("2024-01-01", periods=20))
        >>> table = pd.DataFrame({"date": 2 * days, "age": 20 * ["0-59"] + 20 * ["60+"], "new_cases": 9})
        >>> groups = pinn_sir.read_cases(table, columns={"group": "age"})
        >>> fit = pinn_sir.fit(groups, generation={"mean": 5, "sd": 2})
    """

    kind = "Group"
    # Each of `fits` is a group under the plain model, at the transmission rate that gives its infections.
    contacts: np.ndarray
    # (group, day, compartment): the coupled model's solution, in people.
    solution: np.ndarray

    def __repr__(self) -> str:
        outcome = "passed" if self.verdict.passed else "FAILED"
        return f"<GroupFit of {len(self.fits)} groups of {self.name}, {outcome}>"

    @property
    def cases(self) -> Groups:
        return Groups({group: fit.cases for group, fit in self.fits.items()}, self.name)

    @cached_property
    def model(self) -> Model:
        sizes = {group: fit.networks.population for group, fit in self.fits.items()}
        return coupled(next(iter(self.fits.values())).model, sizes, self.contacts)

    @cached_property
    def verdict(self) -> Verdict:
        verdicts = {group: fit.verdict for group, fit in self.fits.items()}
        failures = [f"Group {group}: {text}" for group, each in verdicts.items() for text in each.failures]
        gaps: dict[str, float] = {}
        for (group, fit), solved in zip(self.fits.items(), self.solution, strict=True):
            model = fit.model
            fitted = np.column_stack(list(daily_values(fit.networks, names=model.compartments).values()))
            largest = np.max(np.abs(solved - fitted) / error_scale(model, fitted), axis=0).tolist()
            gaps |= {f"{name}/{group}": gap for name, gap in zip(model.compartments, largest, strict=True)}
        if off := [name for name, gap in gaps.items() if not gap <= NETWORK_LIMIT]:
            failures.append(
                f"Solved together, the groups are over {NETWORK_LIMIT:.1%} from their networks in "
                f"{', '.join(off)}. Raise loss.weights.ode, or join the smallest groups."
            )
        slowest = max(verdicts.values(), key=lambda each: each.steps)
        coverage = {
            f"{name}/{group}": x for group, each in verdicts.items() for name, x in each.coverage.items()
        }
        step, error = slowest.rk4_step, max(each.rk4_step_error for each in verdicts.values())
        return Verdict(tuple(failures), slowest.stopped, slowest.steps, step, error, gaps, None, coverage)

    @property
    def passed(self) -> bool:
        return self.verdict.passed

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.file_warnings, *self._members_warnings())

    def curves(self) -> pd.DataFrame:
        """Each group's curves, and those of all together.

        Returns:
            The table behind curves.csv. The `group` "all" has the totals and the overall numbers.

        Example:
            >>> overall = fit.curves().query("group == 'all'")
        """
        return self._table[0].copy()

    def rate_net(self, name: str, group: str) -> nn.Module:
        """A copy of a group's rate, as a differentiable module of days. Transmission is per contact.

        Args:
            name, group: The rate, and whose it is.

        Example:
            >>> rate = fit.rate_net("beta", "60+")(torch.tensor(7.0))
        """
        require_choice("group", group, self.fits)
        network = self.fits[group].rate_net(name)
        return _ContactRate(self, group) if name == self.fits[group].model.rate_names[0] else network

    def summary(self) -> dict[str, Any]:
        """The results in summary.json.

        Example:
            >>> today = fit.summary()["last_day"]
        """
        return {
            "verdict": {"passed": self.verdict.passed, **asdict(self.verdict)},
            "last_day": self._overall_last_day(self.by_day(), self._table[1], self.passed, self._lapses()),
            **self._joint_results(),
            "groups": {group: fit.summary()["last_day"] for group, fit in self.fits.items()},
        }

    def headline(self) -> list[str]:
        first, verdict, common = next(iter(self.fits.values())), self.verdict, self._common_notes()
        results = self.summary()
        return [
            answer(results["last_day"], " of all groups together"),
            *self._learned_lines(),
            f"Verification {'passed' if verdict.passed else 'FAILED'}. Solved together, the groups are "
            f"at most {max(verdict.rk4_against_networks.values()):.2%} from their networks.",
            *verdict.failures,
            *trend_table(last_days(results), self.kind),
            f"{self.name}: {first.model.name} fitted to the groups {', '.join(self.fits)}, "
            f"{first.dates[0]:%Y-%m-%d} to {first.dates[-1]:%Y-%m-%d}",
            *self.notes,
            *common,
            *(f"Group {name}: {x}" for name, fit in self.fits.items() for x in fit.notes if x not in common),
        ]

    def fit_behind(self, member: str) -> "GroupFit":
        """Groups infect each other, so each needs the fit of them all."""
        return self

    def by_day(self) -> pd.DataFrame:
        table = self._table[0]
        return table[table["group"] == ALL].drop(columns="group").reset_index(drop=True)

    def stored(self) -> dict[str, Any]:
        arrays = {"contacts": torch.tensor(self.contacts), "solution": torch.tensor(self.solution)}
        return super().stored() | arrays

    @classmethod
    def from_file(cls, content: Mapping[str, Any]) -> "GroupFit":
        return cls(*cls._restored(content), content["contacts"].numpy(), content["solution"].numpy())

    @cached_property
    def _table(self) -> tuple[pd.DataFrame, float]:
        with np.errstate(all="ignore"):
            tables, above_1 = group_tables(self.fits, self.contacts, self.solution)
        return self._stacked(tables), above_1
