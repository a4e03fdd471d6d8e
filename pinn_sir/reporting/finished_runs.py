"""Find finished runs on disk and read them back."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.dynamics.groups import ALL
from pinn_sir.errors import InputError
from pinn_sir.reporting.report import flatten
from pinn_sir.reporting.run_folder import SUMMARY, SWEEP_TABLE, read_summary

_BANDS = {"r_effective": "rt", "r_effective_q05": "rt_q05", "r_effective_q95": "rt_q95"}


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    summary: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        """The command and its config, by dotted key."""
        return {"command": self.summary["command"], **dict(flatten(self.summary["config"]))}

    def reproduction_curve(self) -> pd.DataFrame | None:
        """`date`, `rt`, and its band where there is one. None for a run without an R_t."""
        if "regions.csv" in self.summary["files"]:
            # A run of an earlier version has no total.
            return self._curves("total") if "total.csv" in self.summary["files"] else None
        if "curves.csv" in self.summary["files"]:
            curves = self._curves("curves")
            return curves[curves.pop("place") == ALL] if "place" in curves else curves
        if "phases.csv" in self.summary["files"]:
            phases = self._table("phases", ["start", "end"])
            phases["date"] = list(map(pd.date_range, phases["start"], phases["end"]))
            daily = phases.explode("date").drop_duplicates("date", keep="last")
            return daily.filter(["date", *_BANDS.values()]).astype({"date": phases["start"].dtype})
        return None

    @property
    def has_places(self) -> bool:
        """Whether it is a fit of regions or of groups."""
        return self.summary["command"] == "fit" and bool(
            {"regions", "groups"} & self.summary["results"].keys()
        )

    def place_curves(self) -> pd.DataFrame:
        """R_t of each region or group, under `place`."""
        return self._curves("curves").query("place != @ALL")

    def numbers(self) -> dict[str, Any]:
        """The single values among the results, and any constant rates."""
        results = flatten({key: x for key, x in self.summary["results"].items() if key != "names"})
        numbers = {name: value for name, value in results if not isinstance(value, list | None)}
        if "estimates.csv" in self.summary["files"] and self.summary["command"] != "fit":
            estimates = self._table("estimates", [])
            return dict(zip(estimates["name"], estimates["value"], strict=True)) | numbers
        return numbers

    def _curves(self, name: str) -> pd.DataFrame:
        return self._table(name, ["date"]).rename(columns=_BANDS).filter(["place", "date", *_BANDS.values()])

    def _table(self, name: str, dates: list[str]) -> pd.DataFrame:
        path = self.folder / f"{name}.csv"
        try:
            # A code such as 01 or NA is text, less the quote that keeps a spreadsheet from running it.
            as_text = dict.fromkeys(("region", "group"), lambda cell: cell.removeprefix("'"))
            table = pd.read_csv(path, parse_dates=dates, converters=as_text)
            return table.rename(columns={"region": "place", "group": "place"})
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is missing or damaged. Run its command again.") from error


@dataclass
class Found:
    runs: dict[Path, Run] = field(default_factory=dict)
    # A sweep's jobs that wrote no results, each with its `job`, `outcome` and `message`.
    failures: dict[Path, dict[str, Any]] = field(default_factory=dict)
    unfinished: list[Path] = field(default_factory=list)


def find_runs(folders: list[Path]) -> Found:
    found = Found()
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name the folder of a run or of a sweep.")
        _search(folder, found)
    if not found.runs:
        raise InputError(
            f"No finished run was found in {', '.join(map(str, folders))}. "
            f"A finished run's folder holds {SUMMARY}."
        )
    return found


def _search(folder: Path, found: Found) -> None:
    if (folder / SUMMARY).is_file():
        summary = read_summary(folder)
        if summary["command"] != "compare":
            found.runs.setdefault(folder.resolve(), Run(folder, summary))
    elif (folder / SWEEP_TABLE).is_file():
        # The table names this sweep's jobs, where an earlier and longer one may have left others.
        for job in _sweep_jobs(folder / SWEEP_TABLE):
            place = folder / job["folder"]
            if (place / SUMMARY).is_file():
                _search(place, found)
            else:
                found.failures[place] = job
    else:
        inside = [path for path in folder.iterdir() if _is_visible_folder(path)]
        if (folder / ".hydra" / "config.yaml").is_file():
            found.unfinished.append(folder)
        for path in sorted(inside, key=_natural_order):
            _search(path, found)


def _sweep_jobs(path: Path) -> list[dict[str, Any]]:
    try:
        columns = ["folder", "job", "outcome", "message"]
        return pd.read_csv(path, usecols=columns, dtype=str, keep_default_na=False).to_dict("records")
    except ValueError as error:
        raise InputError(f"{path} is damaged. Delete it, and the jobs are found without it.") from error


def _is_visible_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink() and not path.name.startswith(".")


def _natural_order(path: Path) -> str:
    """Job 2 before job 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), os.fspath(path))
