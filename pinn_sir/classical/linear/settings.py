"""The `regress` section of the config, which is also the keywords of `regress`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError
from pinn_sir.options import build, require_choice, require_range


@dataclass
class RegressSettings:
    # A reported series, or a column of the fit's curves. Left out: new_cases, or the transmission rate.
    target: str | None = None
    # A run folder, a model file or a Fit.
    fit: Any = None
    # A file, a data set's name, a DataFrame, {source: ..., region: ...}, or a list of these.
    covariates: Any = None
    # How to read every source of covariates, in the words of `data`.
    read: DataSettings = field(default_factory=DataSettings)
    # Which covariates and reported series to use. Left out: every column of the covariates.
    columns: Any = None
    # Days: a number or a list for every column, or these by column.
    lags: Any = 0
    split: str = "chronological"
    holdout: float = 0.3

    def check(self) -> None:
        if isinstance(self.read, Mapping):
            self.read = build(DataSettings, self.read)
        if not isinstance(self.read, DataSettings):
            raise InputError('read must map data keys to values, for example read={"region": "Japan"}.')
        require_choice("regress.split", self.split, ("chronological", "random"))
        require_range("regress.holdout", self.holdout, 0, 0.9)
