"""A simulation's outcomes in a few lines."""

import math
from collections.abc import Iterator

import pandas as pd

from pinn_sir.classical.simulation import Simulation
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import beside_contacts
from pinn_sir.text_tables import aligned

_METHOD_NAMES = {
    "exact": "the exact Markov chain",
    "binomial": "the binomial chain",
    "sde": "the stochastic differential equation",
    "branching": "the renewal equation's branching process",
}
_OUTCOMES = {"peak_day": "peak day", "peak_size": "peak size", "final_size": "final size", "deaths": "deaths"}
# Where major outbreaks are rarer than this, the few that occur are not what the runs are like.
_TYPICAL_CHANCE = 0.1


def simulation_headline(result: Simulation, method: str) -> list[str]:
    trajectory, table = result.trajectory, result.scenarios
    rates = ", ".join(
        f"{name}={value:.5g}" for name, value in beside_contacts(result.model, result.rates).items()
    )
    since = f" from {trajectory['date'].iloc[0]:%Y-%m-%d}" if "date" in trajectory else ""
    among = f" in {result.population:,.0f} people" if math.isfinite(result.population) else ""
    lines = [f"The {result.model.name} model{among} for {trajectory['t'].max()} days{since}, with {rates}."]
    if result.draws:
        lines.append(f"Those are day 0's rates. The 90% ranges allow for {result.draws:,} draws of the fit.")
    if result.runs is not None:
        name = _METHOD_NAMES[dynamics_of(result.model).method_for(method)]
        lines.append(
            f"{len(result.runs) // len(table):,} runs of {name}. A major outbreak has at least "
            f"{table['major_outbreak_size'].iloc[0]:,.0f} infections. Outcomes are medians with 90% ranges."
        )
    rows = [_cells(row) for _, row in table.iterrows()]
    if result.runs is not None and table["no_more_cases_chance"].any():
        for row, chance in zip(rows, table["no_more_cases_chance"], strict=True):
            row["no more cases"] = f"{chance:.1%}"
    outcomes = _indented([list(rows[0]), *(list(row.values()) for row in rows)])
    return [*lines, *outcomes, *_averted(table), *_by_group(result)]


def _averted(table: pd.DataFrame) -> Iterator[str]:
    usual = f"the baseline's {table['new_infections'].iloc[0]:,.0f} new infections"
    for _, row in table.iloc[1:].iterrows():
        if row["averted"] >= 0:
            yield f"{row['scenario']} averts {_ranged(row, 'averted', ' to ')} of {usual}."
        else:
            added = -row[["averted", "averted_q95", "averted_q05"]].set_axis(["x", "x_q05", "x_q95"])
            yield f"{row['scenario']} adds {_ranged(added, 'x', ' to ')} to {usual}."


def _ranged(row: pd.Series, name: str, to: str = "-") -> str:
    low, high = row.get(f"{name}_q05", row[name]), row.get(f"{name}_q95", row[name])
    return f"{row[name]:z,.0f}" + (f" ({low:z,.0f}{to}{high:z,.0f})" if low < high else "")


def _by_group(result: Simulation) -> list[str]:
    if result.groups is None or not math.isfinite(result.population):
        return []
    rows = []
    for name, table in result.groups.groupby("scenario", sort=False):
        typical = (
            "major_outbreak_chance" in table and table["major_outbreak_chance"].iloc[0] >= _TYPICAL_CHANCE
        )
        shares = table["final_size_major" if typical else "final_size"] / table["people"]
        rows.append([str(name), *(f"{share:.1%}" for share in shares)])
    header = ["scenario", *result.groups["group"].unique()]
    return ["Final size, as a share of each group", *_indented([header, *rows])]


def _cells(row: pd.Series) -> dict[str, str]:
    """One scenario's line of the table, by heading."""
    cells = {"scenario": row["scenario"], "R0": f"{row['r0']:.3g}"}
    cells["herd immunity"] = f"{row['herd_immunity_threshold']:.1%}"
    if (chance := row.get("major_outbreak_chance")) is None:
        cells |= {label: _ranged(row, name) for name, label in _OUTCOMES.items() if pd.notna(row[name])}
        date = f" ({row['peak_date']:%Y-%m-%d})" if "peak_date" in row else ""
        return cells | {"peak day": f"{row['peak_day']:.1f}{date}"}
    among = "_major" if chance >= _TYPICAL_CHANCE else ""
    cells |= {"major outbreak": f"{chance:.1%}", "among": "major runs" if among else "all runs"}
    for name, label in _OUTCOMES.items():
        middle, low, high = (row[f"{name}{among}{suffix}"] for suffix in ("", "_q05", "_q95"))
        if pd.notna(middle):
            cells[label] = f"{middle:,.0f} ({low:,.0f}-{high:,.0f})"
    return cells


def _indented(rows: list[list[str]]) -> list[str]:
    return ["  " + line for line in aligned(rows)]
