"""The finished fits of regions together, and their file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pinn_sir.data.regions import Regions
from pinn_sir.data.text import listing, plural
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import unknown_name
from pinn_sir.pinn.regions.pooling import Departure
from pinn_sir.pinn.regions.total import total_table
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.headline import R_COLUMNS, answer, chance_from_band
from pinn_sir.pinn.results.several import SeveralFits
from pinn_sir.pinn.results.trend_table import labelled, set_aside, since_earlier, trend_table, with_change
from pinn_sir.storage import plain

# Days. A region whose reports end this long before those of most is ranked as one that fell silent.
_STALE_DAYS = 7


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
    # The last days of the fit that this one started from: `region`, `date`, `r_effective` and `trend`.
    earlier: pd.DataFrame | None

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
        return (
            *(
                f"{self._label(x)} is left out: {why.removeprefix(f'{x}: ')}"
                for x, why in self.failures.items()
            ),
            *(
                f"{self._label(x)} failed its verification. {self[x].verdict.failures[0]}"
                for x in self.unverified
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

        Regions whose reporting has lapsed, or that failed their verification, come last.

        Example:
            >>> first = fits.ranking()["region"][0]
        """
        return self._ranking.copy()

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
        return {
            "verdict": {"passed": not self.unverified, "failed": self.unverified},
            "failures": dict(self.failures),
            "last_day": self._last_day(),
            "names": dict(self.names),
            **self._joint_results(),
            "regions": {name: plain(self._summaries[name]) for name in self._ranking["region"]},
        }

    def headline(self) -> list[str]:
        ranking, dates, today = self._ranking, self.shared_table["date"], self._last_day()
        lines = [answer(today, self._total, " of all regions together")]
        if (counted := self._total["regions"].iloc[-1]) < len(self) + len(self.failures):
            lines[0] += f" That counts {counted} of the {len(self) + len(self.failures)} regions."
            lines[0] += f" {self._lapses()}" if self._lapses() and not today["lapse"] else ""
        if self.earlier is not None:
            lines.append(since_earlier(today["r_effective"], self.earlier.iloc[-1]))
        lines += self._findings()
        lines.append(
            f"Verification FAILED for {self._listed(self.unverified)}, and passed for any others."
            if self.unverified
            else "Verification passed for every region that was fitted."
        )
        if self.failures:
            lines.append(f"Left out, as the warnings explain: {self._listed(self.failures)}.")
        lines += trend_table(ranking, "region")
        if len(alone := ranking["region"][~ranking["follows_shared"]]):
            lines.append(f"Fitted alone, since they do not move with the rest: {self._listed(alone)}.")
        return [
            *lines,
            f"{self.name}: {self.model.name} fitted to the counts of {plural(len(self), 'region')} "
            f"together, {dates.iloc[0]:%Y-%m-%d} to {dates.iloc[-1]:%Y-%m-%d}",
            *self._common_notes(),
        ]

    def last_days(self) -> pd.DataFrame:
        """What a later run keeps as `earlier`. The last row is the total's, with an empty name."""
        total = self._last_day() | {"region": "", "date": self._total["date"].iloc[-1]}
        rows = pd.DataFrame([*self._ranking.to_dict("records"), total])
        return rows[["region", "date", "r_effective", "trend"]]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "regions": self.ranking(),
            "total": self.total(),
            "curves": self.curves(),
            "shared": self.shared(),
            **self._joint_tables(),
            "remarks": self._remarks(),
        }

    def by_day(self) -> pd.DataFrame:
        numbers = self.curves().pivot(index="date", columns="region", values="r_effective")
        table = self.shared().set_index("date").add_prefix("shared/").join(numbers.add_prefix("r_effective/"))
        return (
            table.join(self._total.set_index("date").add_prefix("total/"))
            .reset_index()
            .assign(t=range(len(table)))
        )

    def stored(self) -> dict[str, Any]:
        departures = {name: each._asdict() for name, each in self.departures.items()}
        own = {
            "failures": self.failures,
            "departures": departures,
            "names": self.names,
            "earlier": None if self.earlier is None else self.earlier.to_dict("list"),
            "shared": self.shared_table.to_dict("list"),
        }
        return super().stored() | plain(own)

    @classmethod
    def from_file(cls, content: Mapping[str, Any]) -> "RegionFits":
        return cls(
            *cls._restored(content),
            content["failures"],
            {name: Departure(**fields) for name, fields in content["departures"].items()},
            _dated(content["shared"]),
            content.get("names", {}),
            _dated(content["earlier"]) if content.get("earlier") else None,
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

    def _last_day(self) -> dict[str, Any]:
        chance = chance_from_band(*self._total.iloc[-1][list(R_COLUMNS)])
        # The total counts a region whose reporting lapsed only if it must.
        counts_lapsed = self._total["regions"].iloc[-1] > sum(x.passed and not x.lapse for x in self.values())
        lapse = self._lapses() if counts_lapsed else None
        return self._overall_last_day(self._total, chance, len(self.unverified) < len(self), lapse)

    def _label(self, name: str) -> str:
        return labelled({"region": name, "name": self.names.get(name)})

    def _listed(self, regions: Iterable[str]) -> str:
        return listing(map(self._label, regions))

    @cached_property
    def _total(self) -> pd.DataFrame:
        return total_table(self.fits)

    @cached_property
    def _ranking(self) -> pd.DataFrame:
        table = self._last_days().astype({"lapse": object})
        table.insert(7, "passed", table.pop("passed"))
        table.insert(8, "follows_shared", [self.departures[name].follows for name in self])
        table.insert(9, "departure", [self.departures[name].size for name in self])
        stale = table["lapse"].isna() & (
            (self._total["date"].iloc[-1] - table["date"]).dt.days >= _STALE_DAYS
        )
        table.loc[stale, "lapse"] = table["date"].dt.strftime("The reports end on %Y-%m-%d.")
        table.loc[stale, "trend"] = "unclear"
        if self.names:
            table["name"] = table["region"].map(self.names)
        if self.earlier is not None:
            table = with_change(table, self.earlier, "region")
        table = table.sort_values(["probability_above_1", "r_effective"], ascending=False)
        return table.iloc[set_aside(table).argsort(kind="stable")].reset_index(drop=True)


def _dated(columns: Mapping[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(columns).assign(date=pd.to_datetime(columns["date"]))
