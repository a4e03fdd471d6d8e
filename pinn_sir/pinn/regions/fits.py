"""The finished fits of regions together, and their file."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pinn_sir.data.text import listing
from pinn_sir.errors import unknown_name
from pinn_sir.pinn.regions.pooling import Departure
from pinn_sir.pinn.results import model_file
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.plotting import Plottable
from pinn_sir.storage import plain

# Beyond this many regions, warnings that differ only in their numbers and dates are given once.
_MOST_REPEATS = 3
_OF_LAST_DAY = ("probability_above_1", "r_effective", "r_effective_q05", "r_effective_q95", "rests_on_prior")


@dataclass(frozen=True, eq=False, repr=False)
class RegionFits(Mapping[str, Fit], Plottable):
    """Each region's `Fit` by its name. Made by `pinn_sir.fit` from regions read together, and by `load`.

    `failures` has the message for each region that could not be read or fitted. A region that fails its
    verification keeps its fit, and is named in `warnings`.

    Example:
        >>> import pandas as pd
        >>> weeks = pd.date_range("2024-01-06", periods=8, freq="7D")
        >>> counts = {"01": [90, 120, 170, 210, 200, 160, 110, 80], "02": [4, 3, 9, 8, 11, 6, 7, 2]}
        >>> table = pd.DataFrame(counts).assign(date=weeks).melt("date", None, "region", "new_cases")
        >>> regions = pinn_sir.read_cases(table, region="together")
        >>> fits = pinn_sir.fit(regions, generation={"mean": 3, "sd": 1.5})
    """

    fits: Mapping[str, Fit]
    name: str
    failures: Mapping[str, str]
    departures: Mapping[str, Departure]
    shared_table: pd.DataFrame
    notes: tuple[str, ...]
    file_warnings: tuple[str, ...]

    def __getitem__(self, region: str) -> Fit:
        if region in self.failures:
            raise KeyError(f"{region} was left out. {self.failures[region]}")
        if region not in self.fits:
            raise KeyError(str(unknown_name("region", region, self.fits)))
        return self.fits[region]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __repr__(self) -> str:
        counts = f"{len(self.unverified)} FAILED, {len(self.failures)} left out"
        return f"<RegionFits of {len(self)} regions of {self.name}, {counts}>"

    @property
    def unverified(self) -> list[str]:
        return [name for name, fit in self.items() if not fit.verdict.passed]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *(f"{name} is left out: {why.removeprefix(f'{name}: ')}" for name, why in self.failures.items()),
            *(
                f"{name} failed its verification. {self[name].verdict.failures[0]}"
                for name in self.unverified
            ),
            *(["Only one region was fitted, so it had no others to learn from."] if len(self) == 1 else []),
            *self.file_warnings,
            *merge_alike({name: (*fit.cases.warnings, *fit.warnings) for name, fit in self.items()}),
        )

    def curves(self) -> pd.DataFrame:
        """The table behind curves.csv: that of each fit, with a column `region`.

        Example:
            >>> fits.curves().groupby("region").size().to_dict()
            {'01': 50, '02': 50}
        """
        return by_region({name: fit.curves() for name, fit in self.items()})

    def reports(self) -> pd.DataFrame:
        """The table behind reports.csv: that of each fit, with a column `region`.

        Example:
            >>> expected = fits.reports()["expected"]
        """
        return by_region({name: fit.reports() for name, fit in self.items()})

    def ranking(self) -> pd.DataFrame:
        """The table behind regions.csv: each region on its last day, the likeliest to grow first.

        Example:
            >>> first = fits.ranking()["region"][0]
        """
        return self._ranking.copy()

    def shared(self) -> pd.DataFrame:
        """The table behind shared.csv: the factor by which transmission moves in all regions, by day.

        Example:
            >>> factor = fits.shared()["factor"]
        """
        return self.shared_table.copy()

    def summary(self) -> dict[str, Any]:
        """The results in summary.json: the summary of each fit, and those who failed or were left out.

        Example:
            >>> today = fits.summary()["regions"]["01"]["last_day"]
        """
        losses = pd.DataFrame([summary["losses"] for summary in self._summaries.values()]).sum()
        return {
            "verdict": {"passed": not self.unverified, "failed": self.unverified},
            "failures": dict(self.failures),
            "losses": losses.to_dict(),
            "regions": {name: plain(self._summaries[name]) for name in self._ranking["region"]},
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file with every region. An earlier file is replaced only by a whole one.

        Args:
            path: The file, which `pinn_sir.load` opens.

        Example:
            >>> fits.save("model.pt")
        """
        content = {
            "format_version": model_file.FORMAT_VERSION,
            "regions": {name: model_file.stored(vars(fit)) for name, fit in self.items()},
            "shared": plain(self.shared_table.to_dict("list")),
            "departures": plain({name: each._asdict() for name, each in self.departures.items()}),
            **plain({key: getattr(self, key) for key in ("name", "failures", "notes", "file_warnings")}),
        }
        model_file.write_tensors(path, content)

    @classmethod
    def from_file(cls, content: Mapping[str, Any]) -> "RegionFits":
        shared = pd.DataFrame(content["shared"])
        return cls(
            {name: Fit(**fields) for name, fields in content["regions"].items()},
            content["name"],
            content["failures"],
            {name: Departure(**fields) for name, fields in content["departures"].items()},
            shared.assign(date=pd.to_datetime(shared["date"])),
            tuple(content["notes"]),
            tuple(content["file_warnings"]),
        )

    @cached_property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        return {name: fit.summary() for name, fit in self.items()}

    @cached_property
    def _ranking(self) -> pd.DataFrame:
        rows = [
            {
                "region": name,
                "date": fit.dates[-1],
                **{key: self._summaries[name]["last_day"][key] for key in _OF_LAST_DAY},
                "passed": fit.verdict.passed,
                "follows_shared": self.departures[name].follows,
                "departure": self.departures[name].size,
            }
            for name, fit in self.items()
        ]
        order = ["probability_above_1", "r_effective"]
        return pd.DataFrame(rows).sort_values(order, ascending=False, ignore_index=True)


def by_region(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)


def merge_alike(warnings: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
    alike: dict[str, dict[str, list[str]]] = {}
    for name, messages in warnings.items():
        for message in messages:
            # Its first words tell a warning's kind.
            kind = " ".join(re.findall(r"[^\W\d]+", message)[:8])
            alike.setdefault(kind, {}).setdefault(name, []).append(message)
    for regions in alike.values():
        if len(regions) <= _MOST_REPEATS:
            yield from (f"{name}: {message}" for name, messages in regions.items() for message in messages)
        else:
            first, *others = regions
            yield f"{first}: {regions[first][0]} Likewise in {listing(others)}."
