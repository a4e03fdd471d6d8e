"""The finished fits of regions together, and their file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pinn_sir.data.regions import Regions
from pinn_sir.data.text import labelled, listing, plural
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import unknown_name
from pinn_sir.pinn.regions.pooling import Departure
from pinn_sir.pinn.regions.total import total_table
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.headline import R_COLUMNS, answer, chance_from_band
from pinn_sir.pinn.results.several import SeveralFits
from pinn_sir.pinn.results.trend_table import last_days, trend_table
from pinn_sir.storage import plain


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
    # The names of regions that the file gives by a code.
    names: Mapping[str, str]
    # As they were read. Empty unless all are known.
    populations: Mapping[str, float]
    # The summary of the fit that this one started from.
    earlier: Mapping[str, Any] | None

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
    def separate_regions(self) -> Mapping[str, Fit]:
        return self.fits

    @property
    def cases(self) -> Regions:
        members = {name: fit.cases for name, fit in self.items()}
        return Regions(members, self.name, self.failures, self.notes, self.file_warnings, self.names)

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
        said = []
        for name, why in self.failures.items():
            said.append(f"{self._label(name)} is left out: {why.removeprefix(f'{name}: ')}")
        for name in self.unverified:
            said.append(f"{self._label(name)} failed its verification. {self[name].verdict.failures[0]}")
        if len(self) == 1:
            said.append("Only one region was fitted, so it had no others to learn from.")
        return (*said, *self.file_warnings, *self._members_warnings())

    def curves(self) -> pd.DataFrame:
        """The table behind curves.csv: that of each fit, with a column `region`.

        Example:
            >>> fits.curves().groupby("region").size().to_dict()
            {'01': 50, '02': 50}
        """
        return self._stacked({name: fit.curves() for name, fit in self.items()})

    def ranking(self) -> pd.DataFrame:
        """The table behind regions.csv: each region on its last day, the likeliest to grow first.

        Regions whose reporting has lapsed, or that failed their verification, come last.

        Example:
            >>> first = fits.ranking()["region"][0]
        """
        table = self._ranking.rename(columns={"place": "region"})
        departures = [self.departures[name] for name in table["region"]]
        return table.assign(
            follows_shared=[x.follows for x in departures], departure=[x.size for x in departures]
        )

    def total(self) -> pd.DataFrame:
        """The table behind total.csv: R_t of all regions together, by day.

        Example:
            >>> today = fits.total()["r_effective"].iloc[-1]
        """
        return self._total.copy()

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
        regions = {name: plain(self[name].summary()) for name in self._ranking["place"]}
        return self._summary() | {"regions": regions}

    def headline(self) -> list[str]:
        dates, today = self.shared_table["date"], self._summary()["last_day"]
        lines = [answer(today, " of all regions together")]
        if (counted := self._total["regions"].iloc[-1]) < len(self) + len(self.failures):
            lines[0] += f" That counts {counted} of the {len(self) + len(self.failures)} regions."
            lines[0] += f" {self._lapses()}" if self._lapses() and not today["lapse"] else ""
        if then := (self.earlier or {}).get("last_day"):
            lines.append(
                f"In the earlier run it was {then['r_effective']:.2f} on {then['date']} ({then['trend']}), "
                f"so the change is {today['r_effective'] - then['r_effective']:+z.2f}."
            )
        lines += self._learned_lines()
        lines.append(
            f"Verification FAILED for {self._listed(self.unverified)}, and passed for any others."
            if self.unverified
            else "Verification passed for every region that was fitted."
        )
        if self.failures:
            lines.append(f"Left out, as the warnings explain: {self._listed(self.failures)}.")
        lines += trend_table(self._ranking, self.kind)
        if alone := [name for name in self if not self.departures[name].follows]:
            lines.append(f"Fitted alone, since they do not move with the rest: {self._listed(alone)}.")
        return [
            *lines,
            f"{self.name}: {self.model.name} fitted to {plural(len(self), 'region')} "
            f"together, {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}",
            *self._common_notes(),
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        own = {"total": self.total(), "shared": self.shared(), "remarks": self._remarks()}
        return {"regions": self.ranking(), **super().tables(), **own}

    def by_day(self) -> pd.DataFrame:
        numbers = self.curves().pivot(index="date", columns="region", values="r_effective")
        parts = {"shared": self.shared().set_index("date"), "total": self._total.set_index("date")}
        table = pd.concat(parts | {"r_effective": numbers}, axis=1, sort=True)
        return table.set_axis(table.columns.map("/".join), axis=1).reset_index().reset_index(names="t")

    def stored(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("failures", "names", "populations", "earlier")}
        own["departures"] = {name: each._asdict() for name, each in self.departures.items()}
        return super().stored() | plain(own | {"shared": self.shared_table.to_dict("list")})

    @classmethod
    def from_file(cls, content: Mapping[str, Any]) -> "RegionFits":
        shared = pd.DataFrame(content["shared"])
        return cls(
            *cls._restored(content),
            content["failures"],
            {name: Departure(**fields) for name, fields in content["departures"].items()},
            shared.assign(date=pd.to_datetime(shared["date"])),
            content.get("names", {}),
            content.get("populations", {}),
            content.get("earlier"),
        )

    def _remarks(self) -> pd.DataFrame:
        """All that a single fit's report would say of each region and of its data."""
        rows = [(name, "left out", why) for name, why in self.failures.items()]
        for name, fit in self.items():
            kinds = {
                "failure": fit.verdict.failures,
                "warning": (*fit.cases.warnings, *fit.warnings),
                "note": (*fit.cases.notes, *fit.notes),
                "repair": [f"{x.date}, {x.series}: {x.message}" for x in fit.cases.repairs],
            }
            rows += [(name, kind, message) for kind, messages in kinds.items() for message in messages]
        return pd.DataFrame(rows, columns=["region", "kind", "message"])

    def _summary(self) -> dict[str, Any]:
        chance = chance_from_band(*self._total.iloc[-1][list(R_COLUMNS)])
        # The total counts a region whose reporting lapsed only if it must.
        counts_lapsed = self._total["regions"].iloc[-1] > sum(x.passed and not x.lapse for x in self.values())
        lapse = self._lapses() if counts_lapsed else None
        return {
            "verdict": {"passed": self.passed, "failed": self.unverified},
            "failures": dict(self.failures),
            "last_day": self._overall_last_day(self._total, chance, len(self.unverified) < len(self), lapse),
            "names": dict(self.names),
            **self._joint_results(),
        }

    def _label(self, name: str) -> str:
        return labelled(name, self.names.get(name))

    def _listed(self, regions: Iterable[str]) -> str:
        return listing(map(self._label, regions))

    @cached_property
    def _total(self) -> pd.DataFrame:
        return total_table(self.fits, self.populations)

    @cached_property
    def _ranking(self) -> pd.DataFrame:
        results = self._summary() | {"regions": {name: fit.summary() for name, fit in self.items()}}
        return last_days(results, last_days(self.earlier) if self.earlier else None)
