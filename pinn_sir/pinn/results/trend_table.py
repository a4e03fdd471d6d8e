"""Regions or groups in a table by trend, as the fit and compare commands print it."""

from typing import Any

import pandas as pd

from pinn_sir.pinn.results.headline import TRENDS, stated_chance
from pinn_sir.text_tables import aligned


def labelled(row: dict[str, Any], key: str = "region") -> str:
    """A name beside its code, where the file has one."""
    name = row.get("name")
    return f"{name} ({row[key]})" if isinstance(name, str) and name else row[key]


def set_aside(last_days: pd.DataFrame) -> pd.Series:
    """The rows whose number may be anything, and so must not lead a ranking."""
    return last_days["lapse"].notna() | ~last_days["passed"].astype(bool)


def trend_table(last_days: pd.DataFrame, key: str) -> list[str]:
    """`last_days` has the columns of regions.csv, with the places under `key`."""
    counts = last_days["trend"].value_counts()
    tally = ", ".join(f"{counts[trend]} {trend}" for trend in TRENDS if trend in counts)
    order = last_days["trend"].map(TRENDS.index).mask(set_aside(last_days), len(TRENDS))
    cells = [_cells(row, key) for row in last_days.iloc[order.argsort(kind="stable")].to_dict("records")]
    shown = [name for name in cells[0] if any(row[name] for row in cells)]
    if last_days["date"].nunique() == 1:
        shown.remove("Last day")
    return [f"By trend: {tally}.", *aligned([shown, *([row[name] for name in shown] for row in cells)])]


def _cells(row: dict[str, Any], key: str) -> dict[str, str]:
    doubts = {
        "FAILED": not row["passed"],
        "reporting lapsed": pd.notna(row["lapse"]),
        "rests on the prior": row["rests_on_prior"],
    }
    chance, change = row["probability_above_1"], row.get("change")
    return {
        key.capitalize(): labelled(row, key),
        "Trend": row["trend"],
        "R_t": f"{row['r_effective']:.2f}",
        "90% band": f"{row['r_effective_q05']:.2f} to {row['r_effective_q95']:.2f}",
        "Chance of growth": stated_chance(chance) if pd.notna(chance) else "",
        "Change": f"{change:+z.2f}" if pd.notna(change) else "",
        "Earlier trend": row["earlier_trend"] if pd.notna(change) else "",
        "Last day": f"{row['date']:%Y-%m-%d}",
        "Doubt": next((text for text, holds in doubts.items() if holds), ""),
    }


def since_earlier(number: float, then: Any) -> str:
    return (
        f"In the earlier run it was {then['r_effective']:.2f} on {then['date']:%Y-%m-%d} ({then['trend']}), "
        f"so the change is {number - then['r_effective']:+z.2f}."
    )


def with_change(now: pd.DataFrame, earlier: pd.DataFrame, key: str) -> pd.DataFrame:
    """`now`, with each place's last day in an earlier run, and the `change` of R_t since."""
    then = earlier.set_index(key)[["date", "r_effective", "trend"]].add_prefix("earlier_")
    both = now.join(then, on=key)
    return both.assign(change=both["r_effective"] - both["earlier_r_effective"])
