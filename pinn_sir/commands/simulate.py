"""Solve a model forward, with scenarios, deterministically or stochastically."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from pinn_sir.classical.simulation import Simulation, simulate
from pinn_sir.classical.simulation_start import SimulateSettings
from pinn_sir.commands.config import DataConfig, ModelSettings, model_from
from pinn_sir.commands.several.data import cases_or_groups, with_data
from pinn_sir.data.cases import Cases
from pinn_sir.data.populations import Populations
from pinn_sir.data.regions import Groups
from pinn_sir.data.settings import DataSettings
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import beside_contacts
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.text_tables import indented

_METHOD_NAMES = {
    "exact": "the exact Markov chain",
    "binomial": "the binomial chain",
    "sde": "the stochastic differential equation",
    "branching": "the renewal equation's branching process",
}
_OUTCOMES = {"peak_day": "peak day", "peak_size": "peak size", "final_size": "final size", "deaths": "deaths"}
# Where major outbreaks are rarer than this, the few that occur are not what the runs are like.
_TYPICAL_CHANCE = 0.1


@dataclass
class SimulateConfig(DataConfig):
    # Left unnamed, the model is that of simulate.start_from, or else SIR.
    model: ModelSettings = field(default_factory=lambda: ModelSettings(name=""))
    simulate: SimulateSettings = field(default_factory=SimulateSettings)


def run(config: SimulateConfig, folder: Path) -> Outcome:
    settings, data = _of_region(config.simulate, config.data)
    cases = _cases(data)
    sizes = _sizes(config, cases)
    named = config.model.name or config.model._target_
    model = config.model if named else replace(config.model, name="sir")
    result = simulate(
        cases,
        model=model_from(model, sizes) if named or sizes or model.contacts else None,
        rates=config.model.rates,
        population=config.data.population if cases is None and not sizes else None,
        seed=config.seed,
        **vars(settings),
    )
    tables = {name: getattr(result, name) for name in ("scenarios", "trajectory", "groups", "runs")}
    results = {
        "model": result.model.name,
        "population": result.population if math.isfinite(result.population) else None,
        "rates": result.rates,
        "scenarios": result.scenarios.set_index("scenario").to_dict("index"),
    }
    outcome = Outcome(_headline(result, settings.method), results, tables, result, result.warnings)
    return outcome if cases is None else with_data(outcome, cases)


def _of_region(settings: SimulateSettings, data: DataSettings) -> tuple[SimulateSettings, DataSettings]:
    """Without data, data.region chooses one of the regions in simulate.start_from."""
    if settings.start_from is None or data.region is None or data.name or data.path:
        return settings, data
    from pinn_sir.pinn.loading import load  # Only a network fit needs torch, which is slow to import.

    regions = load(settings.start_from).separate_regions
    require_choice("data.region, a region of simulate.start_from,", str(data.region), regions)
    return replace(settings, start_from=regions[str(data.region)]), replace(data, region=None)


def _sizes(config: SimulateConfig, cases: Cases | Groups | None) -> dict[str, float] | None:
    """Without data, each row of a table of populations is a group."""
    if cases is None and isinstance(config.data.population, str | dict):
        return Populations(config.data.population).sizes()
    return None if cases is None else cases.sizes


def _cases(data: DataSettings) -> Cases | Groups | None:
    if data.name or data.path:
        return cases_or_groups(data)
    if data != DataSettings(population=data.population):
        raise InputError(
            "Without data=NAME or data.path, simulate uses only data.population. "
            "For the run's first day and length, set simulate.start and simulate.days."
        )
    return None


def _headline(result: Simulation, method: str) -> list[str]:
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
    outcomes = indented([list(rows[0]), *(list(row.values()) for row in rows)])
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
    return ["Final size, as a share of each group", *indented([header, *rows])]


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
