"""Solve a model forward, with scenarios, deterministically or stochastically."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from pinn_sir.classical.simulation import simulate
from pinn_sir.classical.simulation_start import SimulateSettings
from pinn_sir.commands.config import DataConfig, ModelSettings, model_from
from pinn_sir.commands.several.data import cases_or_groups, with_data
from pinn_sir.data.cases import Cases
from pinn_sir.data.populations import Populations
from pinn_sir.data.regions import Groups
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError
from pinn_sir.options import require_choice
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.reporting.simulation_text import simulation_headline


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
    outcome = Outcome(simulation_headline(result, settings.method), results, tables, result, result.warnings)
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
