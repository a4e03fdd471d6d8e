"""Show how a file is understood and repaired."""

from dataclasses import dataclass, field
from pathlib import Path

from pinn_sir.commands.config import RunConfig, cases_from, register
from pinn_sir.data.settings import DataSettings
from pinn_sir.reporting.run_folder import Outcome


@dataclass
class ReadConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)


def run(config: ReadConfig, folder: Path) -> Outcome:
    cases = cases_from(config.data)
    return Outcome([f"{cases.name}: {len(cases.dates)} days"], cases=cases)


register("read", ReadConfig)
