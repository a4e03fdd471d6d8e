"""What the fits of one population, of regions and of groups have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import pandas as pd

from pinn_sir.pinn.results.model_file import write_tensors
from pinn_sir.plotting import Plottable


class FitResult(Plottable, ABC):
    # That of the data: "" for one population, "Region" or "Group".
    kind: ClassVar[str] = ""

    # Each of these is a field of some results, and a property of others.
    cases: Any
    model: Any
    # Each population's `Fit` by its name. A single population has one entry.
    members: Any
    # Whether all that was fitted passed its verification.
    passed: Any
    warnings: Any
    estimates: Any
    # The learned constants and effects that hold in all members, and the error on held-out reports.
    numbers: Any
    holdout: Any

    @abstractmethod
    def curves(self) -> pd.DataFrame: ...

    @abstractmethod
    def reports(self) -> pd.DataFrame: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def headline(self) -> list[str]:
        """The lines that the command prints, with the answer first."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The content of model.pt."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command writes, by file name less the ending."""
        first, tables = next(iter(self.members.values())), {"curves": self.curves()}
        if first.noise:
            tables["reports"] = self.reports()
        if first.numbers:
            tables["estimates"] = self.estimates
        return tables

    @property
    def separate_regions(self) -> Mapping[str, Any]:
        """The `Fit` of each region, which can be used without the others. Only a fit of regions has any."""
        return {}

    def fit_behind(self, member: str) -> Any:
        """The fit from which one of the members is forecast. None if there is no such member."""
        return self.members.get(member)

    def by_day(self) -> pd.DataFrame:
        """The main curves, with one row a day."""
        return self.curves()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that needs nothing beside it, for `load`.

        Args:
            path: The file. An earlier one is replaced only by a whole one.

        Example:
            >>> pinn_sir.fit(pinn_sir.read_cases("seoul")).save("model.pt")
        """
        write_tensors(path, self.stored())

    def _learned(self) -> dict[str, Any]:
        """The summary's `estimates` and `holdout`, where there are any."""
        found = {
            "estimates": {name: x[0] for name, x in self.numbers.items()} or None,
            "holdout": self.holdout,
        }
        return {name: value for name, value in found.items() if value is not None}

    def _learned_lines(self) -> Iterator[str]:
        for name, (value, low, high) in self.numbers.items():
            yield f"{name} is {value:.3g} (90% interval {low:.3g} to {high:.3g})."
        if self.holdout is not None:
            yield f"The held-out reports were missed by {self.holdout:.3g}, as a mean absolute error in logs."
