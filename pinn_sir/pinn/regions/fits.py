"""The finished fits of regions together, and their file."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pinn_sir.data.regions import Regions
from pinn_sir.data.text import listing, plural
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import unknown_name
from pinn_sir.pinn.regions.pooling import Departure
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.headline import stated_chance
from pinn_sir.pinn.results.several import SeveralFits
from pinn_sir.storage import plain
from pinn_sir.text_tables import aligned

_OF_LAST_DAY = ("probability_above_1", "r_effective", "r_effective_q05", "r_effective_q95", "rests_on_prior")


@dataclass(frozen=True, eq=False, repr=False)
class RegionFits(SeveralFits, Mapping[str, Fit]):
    """Each region's `Fit` by its name. Made by `pinn_sir.fit` from regions read together, and by `load`.

    `failures` has the message for each region that could not be read or fitted. A region that fails its
    verification keeps its fit, and is named in `warnings`.

    Example:
        >>> import pandas as pd
        >>> weeks = pd.date_range("2024-01-06", periods=8, freq="7D")
        >>> counts = {"01": [90, 120, 170, 210, 200, 160, 110, 80], "02": [4, 3, 9, 8, 11, 6, 7, 2]}
        >>> table = pd.DataFrame(counts).assign(date=weeks).melt("date", None, "region", "new_cases")
        >>> regions = pinn_sir.read_cases(table, region="together")
        >>> fit = fits = pinn_sir.fit(regions, generation={"mean": 3, "sd": 1.5})
    """

    kind = "Region"
    failures: Mapping[str, str]
    departures: Mapping[str, Departure]
    shared_table: pd.DataFrame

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
    def cases(self) -> Regions:
        members = {name: fit.cases for name, fit in self.items()}
        return Regions(members, self.name, self.failures, self.notes, self.file_warnings)

    @property
    def model(self) -> Model:
        return next(iter(self.values())).model

    @property
    def unverified(self) -> list[str]:
        return [name for name, fit in self.items() if not fit.verdict.passed]

    @property
    def passed(self) -> bool:
        return not self.unverified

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
            *self._members_warnings(),
        )

    def curves(self) -> pd.DataFrame:
        """The table behind curves.csv: that of each fit, with a column `region`.

        Example:
            >>> fits.curves().groupby("region").size().to_dict()
            {'01': 50, '02': 50}
        """
        return self._stacked({name: fit.curves() for name, fit in self.items()})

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
        return {
            "verdict": {"passed": not self.unverified, "failed": self.unverified},
            "failures": dict(self.failures),
            "losses": self._total_losses(),
            "regions": {name: plain(self._summaries[name]) for name in self._ranking["region"]},
        }

    def headline(self) -> list[str]:
        ranking, dates = self.ranking(), self.shared()["date"]
        alone = ranking["region"][~ranking["follows_shared"]]
        first, *others = self.values()
        lines = [
            f"{self.name}: {self.model.name} fitted to the counts of {plural(len(self), 'region')} "
            f"together, {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}",
            *self.notes,
            *(note for note in first.notes if all(note in fit.notes for fit in others)),
            f"Verification FAILED for {listing(self.unverified)}, and passed for any others."
            if self.unverified
            else "Verification passed for every region that was fitted.",
        ]
        if self.failures:
            lines.append(f"Left out, as the warnings explain: {listing(self.failures)}.")
        if len(alone):
            lines.append(f"Fitted alone, since they do not move with the rest: {listing(alone)}.")
        rows = [["Region", "Last day", "Chance of growth", "Effective R", "90% band", ""]]
        for row in ranking.to_dict("records"):
            rows.append(
                [
                    row["region"],
                    f"{row['date']:%Y-%m-%d}",
                    stated_chance(row["probability_above_1"]),
                    f"{row['r_effective']:.2f}",
                    f"{row['r_effective_q05']:.2f} to {row['r_effective_q95']:.2f}",
                    "FAILED" if not row["passed"] else "rests on the prior" if row["rests_on_prior"] else "",
                ]
            )
        return [*lines, *aligned(rows)]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "regions": self.ranking(),
            "curves": self.curves(),
            "shared": self.shared(),
            "reports": self.reports(),
            "remarks": self._remarks(),
        }

    def by_day(self) -> pd.DataFrame:
        numbers = self.curves().pivot(index="date", columns="region", values="r_effective")
        table = self.shared().set_index("date").add_prefix("shared/").join(numbers.add_prefix("r_effective/"))
        return table.reset_index().assign(t=range(len(table)))

    def stored(self) -> dict[str, Any]:
        departures = {name: each._asdict() for name, each in self.departures.items()}
        own = {
            "failures": self.failures,
            "departures": departures,
            "shared": self.shared_table.to_dict("list"),
        }
        return super().stored() | plain(own)

    @classmethod
    def from_file(cls, content: Mapping[str, Any]) -> "RegionFits":
        shared = pd.DataFrame(content["shared"])
        return cls(
            *cls._restored(content),
            content["failures"],
            {name: Departure(**fields) for name, fields in content["departures"].items()},
            shared.assign(date=pd.to_datetime(shared["date"])),
        )

    def _remarks(self) -> pd.DataFrame:
        """All that a single fit's report would say of each region and of its data."""
        rows = [(name, "left out", why) for name, why in self.failures.items()]
        for name, fit in self.items():
            kinds = {
                "failure": fit.verdict.failures,
                "warning": (*fit.cases.warnings, *fit.warnings),
                "note": (*fit.cases.notes, *fit.notes),
                "repair": [
                    "{date}, {series}: {message}".format(**asdict(each)) for each in fit.cases.repairs
                ],
            }
            rows += [(name, kind, message) for kind, messages in kinds.items() for message in messages]
        return pd.DataFrame(rows, columns=["region", "kind", "message"])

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
