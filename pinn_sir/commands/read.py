"""Show how a file is understood and repaired."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from pinn_sir.commands.config import DataConfig
from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_region, read_regions
from pinn_sir.data.regions import Regions
from pinn_sir.data.text import people, plural
from pinn_sir.reporting.run_folder import Outcome


class ReadConfig(DataConfig):
    """It has no keys of its own."""


def run(config: ReadConfig, folder: Path) -> Outcome:
    if config.data.together:
        return _of_regions(read_regions(config.data))
    cases = read_region(config.data)
    series = {name: _extent(cases, name) for name in cases.names if cases.has(name)}
    first, last = cases.dates[[0, -1]]
    population = "not given" if cases.population is None else f"{cases.population:,.0f}"
    headline = [
        f"{cases.title}: {plural(len(cases.dates), 'day')} from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
        f"{plural(len(cases.repairs), 'repair')}, population {population}.",
        *(
            f"{name.title()}: {people(extent['last_value'])} on {extent['last']:%Y-%m-%d}, "
            f"known on {plural(extent['days_known'], 'day')}."
            for name, extent in series.items()
        ),
    ]
    headline += [_about_readings(name, rows) for name, rows in cases.readings.items()]
    if cases.coverage is not None:
        coverage = pd.Series(cases.coverage)
        headline.append(f"Coverage of the counts: from {coverage.min():.0%} to {coverage.max():.0%}.")
    if cases.as_of is not None:
        headline.append(f"These are the counts as they stood on {cases.as_of:%Y-%m-%d}.")
    results = {"first": first, "last": last, "days": len(cases.dates), "series": series, "as_of": cases.as_of}
    return Outcome(headline, results, {"readings": _readings(cases)}, cases, cases=cases)


def _of_regions(regions: Regions) -> Outcome:
    table = regions.observations()
    failed = f", and {len(regions.failures)} that could not be read" if regions.failures else ""
    span = f"from {table.date.min():%Y-%m-%d} to {table.date.max():%Y-%m-%d}"
    own = [f"{name}: {warning}" for name, cases in regions.items() for warning in cases.warnings]
    results = {
        name: {"population": cases.population, "notes": cases.notes, "repairs": [*map(asdict, cases.repairs)]}
        for name, cases in regions.items()
    }
    return Outcome(
        [f"{regions.name}: {plural(len(regions), regions.kind.lower())} {span}{failed}.", *regions.notes],
        results={"regions": results, "failures": regions.failures},
        tables={"observations": table, "readings": _readings(regions)},
        drawn=regions,
        warnings=[
            *(f"{name} is left out. {why}" for name, why in regions.failures.items()),
            *regions.warnings,
            *own,
        ],
    )


def _about_readings(name: str, rows: pd.DataFrame) -> str:
    sites = f" at {plural(rows.site.nunique(), 'site')}" if rows.site.any() else ""
    missed = f", {rows.limit.count():,} of them non-detects" if rows.limit.count() else ""
    low, high = rows.value.min(), rows.value.max()
    values = f" Values run from {people(low)} to {people(high)}." if rows.value.count() else ""
    last = f" up to {rows.date.max():%Y-%m-%d}"
    return f"{name.title()}: {plural(len(rows), 'reading')}{sites}{last}{missed}.{values}"


def _readings(cases: Cases | Regions) -> pd.DataFrame | None:
    """readings.csv, if there are shares or concentrations."""
    parts = {
        (member, name): rows for member, own in cases.members.items() for name, rows in own.readings.items()
    }
    if not parts:
        return None
    table = pd.concat(parts, names=[cases.kind.lower(), "series"]).reset_index([0, 1])
    return table.drop(columns="", errors="ignore")


def _extent(cases: Cases, name: str) -> dict[str, Any]:
    known = cases.table[name].dropna()
    first, last = known.index[[0, -1]]
    return {"first": first, "last": last, "last_value": known.iloc[-1], "days_known": len(known)}
