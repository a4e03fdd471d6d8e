"""What the fits of one population, of regions and of groups have in common."""

import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from pinn_sir.pinn.results.model_file import write_tensors
from pinn_sir.plotting import Plottable


class FitResult(Plottable, ABC):
    # That of the data: "" for one population, "Region" or "Group".
    kind: ClassVar[str] = ""

    if TYPE_CHECKING:  # A field of some results, and a property of others.

        @property
        def cases(self) -> Any: ...

        @property
        def model(self) -> Any: ...

    @property
    @abstractmethod
    def members(self) -> Any:
        """Each population's `Fit` by its name. A single population has one entry."""

    @property
    @abstractmethod
    def passed(self) -> bool:
        """Whether all that was fitted passed its verification."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]: ...

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def headline(self) -> list[str]:
        """The lines that the command prints."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command writes, by file name less the ending."""

    @abstractmethod
    def by_day(self) -> pd.DataFrame:
        """The main curves, with one row a day, for TensorBoard."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """The content of model.pt."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that needs nothing beside it, for `load`.

        Args:
            path: The file. An earlier one is replaced only by a whole one.

        Example:
            >>> pinn_sir.fit(pinn_sir.read_cases("seoul")).save("model.pt")
        """
        write_tensors(path, self.stored())
