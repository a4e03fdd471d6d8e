"""Solve a model forward, with scenarios, deterministically or stochastically."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

from pinn_sir.classical.simulation import simulate
from pinn_sir.classical.simulation_start import SimulateSettings
from pinn_sir.commands.config import ModelSettings, RunConfig, cases_from, model_from, register
from pinn_sir.data.cases import Cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.errors import InputError
from pinn_sir.reporting.figures.simulation_figures import CAPTIONS
from pinn_sir.reporting.plots import draw_all
from pinn_sir.reporting.run_folder import Outcome
from pinn_sir.reporting.simulation_text import simulation_headline


@dataclass
class SimulateConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)
    # Left unnamed, the model is that of simulate.start_from, or else SIR.
    model: ModelSettings = field(default_factory=lambda: ModelSettings(name=""))
    simulate: SimulateSettings = field(default_factory=SimulateSettings)


def run(config: SimulateConfig, folder: Path) -> Outcome:
    cases = _cases(config.data)
    result = simulate(
        cases,
        model=model_from(config.model) if config.model.name or config.model._target_ else None,
        rates=config.model.rates,
        population=config.data.population if cases is None else None,
        seed=config.seed,
        **asdict(config.simulate),
    )
    tables = {"scenarios": result.scenarios, "trajectory": result.trajectory}
    if result.runs is not None:
        tables["runs"] = result.runs
    results = {
        "model": result.model.name,
        "population": result.population,
        "rates": result.rates,
        "scenarios": result.scenarios.set_index("scenario").to_dict("index"),
    }
    headline, figures = simulation_headline(result, config.simulate.method), draw_all(result)
    return Outcome(headline, results, tables, figures, result.warnings, cases, captions=CAPTIONS)


def _cases(data: DataSettings) -> Cases | None:
    if data.name or data.path:
        return cases_from(data)
    if data != DataSettings(population=data.population):
        raise InputError(
            "Without data=NAME or data.path, simulate uses only data.population. "
            "For the run's first day and length, set simulate.start and simulate.days."
        )
    return None


register("simulate", SimulateConfig)
