"""Put finished runs side by side."""

from dataclasses import dataclass, field
from pathlib import Path

from pinn_sir.commands.config import RunConfig
from pinn_sir.pinn.results.trend_table import trend_table
from pinn_sir.reporting.comparison import Comparison, compare
from pinn_sir.reporting.report import format_value
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.storage import plain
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
        [_count(comparison), *_overview(comparison), *_seed_line(comparison), *_by_place(comparison)],
        results={"runs": len(table), "failed": table["run"][table["outcome"] != "finished"].tolist()},
        tables={name: rows for name, rows in tables.items() if len(rows)},
        drawn=comparison,
        warnings=list(comparison.warnings),
    )


def _count(comparison: Comparison) -> str:
    outcomes = comparison.table["outcome"].value_counts()
    parts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    return f"{len(comparison.table)} run{'s' * (len(comparison.table) > 1)}: {parts}."


def _overview(comparison: Comparison) -> list[str]:
    table = comparison.table
    columns = ["run", "outcome", "warnings", "r0", "rt_median", "rt_last", "last_date"]
    shown = table.filter(columns).head(_SHOWN_RUNS)
    rows = [list(shown), *([format_value(plain(cell)) for cell in row] for row in shown.itertuples(False))]
    more = [f"and {len(table) - len(shown)} more in comparison.csv"] if len(table) > len(shown) else []
    return aligned(rows) + more


def _by_place(comparison: Comparison) -> list[str]:
    """The latest run's regions or groups by trend."""
    if comparison.places.empty:
        return []
    latest = comparison.places[comparison.places["run"] == comparison.places["run"].iloc[-1]]
    earlier = latest["earlier_run"].iloc[0]
    since = f", with the change since {earlier}" if earlier else ""
    return [f"The last day of {latest['run'].iloc[0]}{since}:", *trend_table(latest, "Place")]


def _seed_line(comparison: Comparison) -> list[str]:
    gaps = comparison.seed_gaps()
    if gaps.empty:
        return []
    widest = gaps.loc[gaps["gap"].idxmax()]
    return [
        f"R_t differs between seeds by {gaps['gap'].median():.2%} on a typical day, and at most by "
        f"{widest['gap']:.2%} ({widest['group']}, {widest['date']:%Y-%m-%d})."
    ]
