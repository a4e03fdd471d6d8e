"""Regions or groups in a table by trend, as the fit and compare commands print it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pinn_sir.data.text import labelled
from pinn_sir.pinn.results.headline import R_COLUMNS, TRENDS, stated_chance, with_trend
from pinn_sir.text_tables import aligned

# Days. A place whose reports end this long before those of most is ranked as one that fell silent.
_STALE_DAYS = 7
_OF_LAST_DAY = ("date", "probability_above_1", *R_COLUMNS, "rests_on_prior", "passed", "trend", "lapse")


def last_days(results: Mapping[str, Any], earlier: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each `place` in a fit's summary on its last day, the likeliest to grow first.

    With an `earlier` table of this kind, it gains that one's numbers and the `change` of R_t since.
    """
    # Groups are verified together.
    groups = {
        name: {"last_day": x, "verdict": results["verdict"]} for name, x in results.get("groups", {}).items()
    }
    rows = []
    for place, own in (results.get("regions") or groups).items():
        today, passed = own["last_day"], own["verdict"]["passed"]
        behind = pd.Timestamp(results.get("last_day", today)["date"]) - pd.Timestamp(today["date"])
        if behind.days >= _STALE_DAYS or "trend" not in today:  # Earlier versions gave no trend.
            lapse = f"The reports end on {today['date']}." if behind.days >= _STALE_DAYS else None
            today = with_trend(today, passed, lapse)
        told = "{trend} on {date}".format(**today["last_told"]) if today.get("last_told") else ""
        rows.append({"place": place, "passed": passed, **today, "last_told": told})
    table = pd.DataFrame(rows, columns=["place", *_OF_LAST_DAY, "last_told"])
    table["date"] = pd.to_datetime(table["date"])
    if results.get("names"):
        table["name"] = table["place"].map(results["names"])
    if earlier is not None:
        then = earlier.set_index("place")[["date", "r_effective", "trend"]].add_prefix("earlier_")
        table = table.join(then, on="place").eval("change = r_effective - earlier_r_effective")
    table = table.sort_values(["probability_above_1", "r_effective"], ascending=False)
    return table.iloc[_set_aside(table).argsort(kind="stable")].reset_index(drop=True)


def _set_aside(table: pd.DataFrame) -> pd.Series:
    """The rows whose number may be anything, and so must not lead a ranking."""
    return table["lapse"].notna() | ~table["passed"].astype(bool)


def trend_table(table: pd.DataFrame, heading: str) -> list[str]:
    """A table of `last_days` as lines of text."""
    counts = table["trend"].value_counts()
    tally = ", ".join(f"{counts[trend]} {trend}" for trend in TRENDS if trend in counts)
    order = table["trend"].map(TRENDS.index).mask(_set_aside(table), len(TRENDS))
    cells = [_cells(row, heading) for row in table.iloc[order.argsort(kind="stable")].to_dict("records")]
    shown = [name for name in cells[0] if any(row[name] for row in cells)]
    if table["date"].nunique() == 1:
        shown.remove("Last day")
    return [f"By trend: {tally}.", *aligned([shown, *([row[name] for name in shown] for row in cells)])]


def _cells(row: dict[str, Any], heading: str) -> dict[str, str]:
    doubts = {
        "FAILED": not row["passed"],
        "reporting lapsed": pd.notna(row["lapse"]),
        "rests on the prior": row["rests_on_prior"],
    }
    chance, change = row["probability_above_1"], row.get("change")
    return {
        heading: labelled(row["place"], row.get("name")),
        "Trend": row["trend"],
        "R_t": f"{row['r_effective']:.2f}",
        "90% band": f"{row['r_effective_q05']:.2f} to {row['r_effective_q95']:.2f}",
        "Chance of growth": stated_chance(chance) if pd.notna(chance) else "",
        "Change": f"{change:+z.2f}" if pd.notna(change) else "",
        "Earlier trend": row["earlier_trend"] if pd.notna(change) else "",
        "Last day": f"{row['date']:%Y-%m-%d}",
        "Doubt": next((text for text, holds in doubts.items() if holds), ""),
        "When the data last told": row["last_told"],
    }
