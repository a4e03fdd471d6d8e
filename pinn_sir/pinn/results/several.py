"""What the fits of regions and of groups have in common: a `Fit` for each, in stacked tables and one file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.text import listing
from pinn_sir.pinn.results.base import FitResult
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.headline import R_COLUMNS, last_told, with_trend
from pinn_sir.pinn.results.model_file import FORMAT_VERSION
from pinn_sir.storage import plain

# Beyond this many populations, warnings that differ only in their numbers and dates are given once.
_MOST_REPEATS = 3


@dataclass(frozen=True, eq=False, repr=False)
class SeveralFits(FitResult):
    fits: Mapping[str, Fit]
    name: str
    notes: tuple[str, ...]
    file_warnings: tuple[str, ...]

    @property
    def members(self) -> Mapping[str, Fit]:
        return self.fits

    @property
    def estimates(self) -> pd.DataFrame:
        """The table behind estimates.csv: that of each fit, with a column `region` or `group`.

        Example:
            >>> effects = fit.estimates
        """
        return self._stacked({name: fit.estimates for name, fit in self.fits.items()})

    @property
    def numbers(self) -> dict[str, tuple[float, float, float]]:
        first, *others = (fit.numbers for fit in self.fits.values())
        return {
            name: values
            for name, values in first.items()
            if all(name in each and np.isclose(each[name][0], values[0], rtol=1e-3) for each in others)
        }

    @property
    def holdout(self) -> float | None:
        errors = [fit.holdout for fit in self.fits.values() if fit.holdout is not None]
        return sum(errors) / len(errors) if errors else None

    def reports(self) -> pd.DataFrame:
        """The table behind reports.csv: that of each fit, with a column `region` or `group`.

        Example:
            >>> expected = fit.reports()["expected"]
        """
        return self._stacked({name: fit.reports() for name, fit in self.fits.items()})

    def stored(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "regions": {name: fit.stored() for name, fit in self.fits.items()},
            **plain({"name": self.name, "notes": self.notes, "file_warnings": self.file_warnings}),
        }

    @staticmethod
    def _restored(content: Mapping[str, Any]) -> tuple[dict[str, Fit], str, tuple[str, ...], tuple[str, ...]]:
        """The fields above, from what `model_file.read` gives."""
        fits = {name: Fit(**fields) for name, fields in content["regions"].items()}
        return fits, content["name"], tuple(content["notes"]), tuple(content["file_warnings"])

    def _overall_last_day(self, table: pd.DataFrame, above_1: float, passed: bool, lapse: str | None) -> Any:
        last = table.iloc[-1]
        today = {
            "date": f"{last['date']:%Y-%m-%d}",
            **{name: float(last[name]) for name in R_COLUMNS},
            "rests_on_prior": bool(last["rests_on_prior"]),
            "probability_above_1": above_1,
            # After a lapse in some members, the others tell more than the last day before it does.
            "last_told": last_told(table) if passed and not lapse else None,
        }
        return with_trend(today, passed, lapse)

    def _lapses(self) -> str | None:
        """Whose reporting has lapsed, with the first one's story."""
        lapses = {self._label(name): fit.lapse for name, fit in self.fits.items() if fit.lapse}
        if not lapses:
            return None
        first, *others = lapses
        more = f" Reporting has also lapsed in {listing(others, 5)}." if others else ""
        return f"{first}: {lapses[first].summary}{more}"

    def _common_notes(self) -> list[str]:
        first, *others = self.fits.values()
        return [note for note in first.notes if all(note in fit.notes for fit in others)]

    def _joint_results(self) -> dict[str, Any]:
        losses = pd.DataFrame([fit.summary()["losses"] for fit in self.fits.values()]).sum().to_dict()
        return {"losses": losses, **self._learned()}

    def _stacked(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=[self.kind.lower()]).reset_index(0).reset_index(drop=True)

    def _label(self, name: str) -> str:
        """A member as messages name it."""
        return f"{self.kind} {name}"

    def _members_warnings(self) -> Iterator[str]:
        alike: dict[str, dict[str, list[str]]] = {}
        for name, fit in self.fits.items():
            for message in (*fit.cases.warnings, *fit.warnings):
                # Its first words tell a warning's kind.
                kind = " ".join(re.findall(r"[^\W\d]+", message)[:8])
                alike.setdefault(kind, {}).setdefault(self._label(name), []).append(message)
        for said in alike.values():
            if len(said) <= _MOST_REPEATS:
                yield from (f"{name}: {message}" for name, messages in said.items() for message in messages)
            else:
                first, *others = said
                yield f"{first}: {said[first][0]} Likewise in {listing(others)}."
