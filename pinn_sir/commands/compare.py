"""Put finished runs side by side."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pinn_sir.commands.config import RunConfig
from pinn_sir.pinn.results.trend_table import trend_table
from pinn_sir.reporting.comparison import Comparison, compare
from pinn_sir.reporting.report import formatted_rows
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.text_tables import aligned

# The most rows of the table that is printed.
_SHOWN_RUNS = 60


@dataclass
class CompareConfig(RunConfig):
    runs: list[str] = field(default_factory=list)


def run(config: CompareConfig, folder: Path) -> Outcome:
    comparison = compare(config.runs)
    table = comparison.table
    tables = {"comparison": table, "spread": comparison.spread, "places": comparison.places}
    return Outcome(
        [*_overview(table), *_seeds_and_places(comparison)],
        results={"runs": len(table), "failed": table["run"][table["outcome"] != "finished"].tolist()},
        tables={name: rows for name, rows in tables.items() if len(rows)},
        drawn=comparison,
        warnings=list(comparison.warnings),
    )


def _overview(table: pd.DataFrame) -> Iterator[str]:
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in table["outcome"].value_counts().items())
    yield f"{len(table)} run{'s' * (len(table) > 1)}: {outcomes}."
    columns = ["run", "outcome", "warnings", "r0", "rt_median", "rt_last", "last_date"]
    shown = table.filter(columns).head(_SHOWN_RUNS)
    yield from aligned([list(shown), *formatted_rows(shown)])
    if len(table) > len(shown):
        yield f"and {len(table) - len(shown)} more in comparison.csv"


def _seeds_and_places(comparison: Comparison) -> Iterator[str]:
    gaps, places = comparison.seed_gaps(), comparison.places
    if len(gaps):
        widest = gaps.loc[gaps["gap"].idxmax()]
        yield (
            f"R_t differs between seeds by {gaps['gap'].median():.2%} on a typical day, and at most by "
            f"{widest['gap']:.2%} ({widest['group']}, {widest['date']:%Y-%m-%d})."
        )
    if len(places):
        latest, earlier = places[["run", "earlier_run"]].iloc[-1]
        since = f", with the change since {earlier}" if earlier else ""
        yield f"The last day of {latest}{since}:"
        yield from trend_table(places[places["run"] == latest], "Place")
