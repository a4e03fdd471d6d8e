"""Write what a command found into its run folder."""

import platform
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pinn_sir.data.cases import Cases
from pinn_sir.reporting.style import render
from pinn_sir.storage import write_bytes, write_csv, write_json

_PACKAGES = ("pinn-sir", "torch", "numpy", "scipy", "pandas", "hydra-core")


@dataclass
class Outcome:
    """All that one run has to say. Tables and figures are keyed by file name, less the ending."""

    headline: list[str]
    results: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    cases: Cases | None = None
    # None where the command has nothing to verify.
    passed: bool | None = None
    # Receives each figure as a PNG, for those who want it again without drawing it twice.
    on_image: Callable[[str, bytes], None] | None = None

    @property
    def all_warnings(self) -> list[str]:
        return list(dict.fromkeys([*(self.cases.warnings if self.cases else ()), *self.warnings]))


def write_run(folder: Path, outcome: Outcome, provenance: Mapping[str, Any]) -> None:
    """Write the tables and figures, then summary.json: a folder that holds it is a finished run."""
    cases = outcome.cases
    tables = {**({"observations": cases.observations()} if cases else {}), **outcome.tables}
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    for name, figure in outcome.figures.items():
        image = render(figure)
        write_bytes(folder / "figures" / f"{name}.png", image)
        if outcome.on_image:
            outcome.on_image(name, image)
    summary = {
        **provenance,
        "passed": outcome.passed,
        "headline": outcome.headline,
        "results": outcome.results,
        "warnings": outcome.all_warnings,
        "data": cases and {"name": cases.name, "population": cases.population, "notes": cases.notes},
        "repairs": [asdict(repair) for repair in cases.repairs] if cases else [],
        "input_hash": cases and cases.input_hash,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
    }
    write_json(folder / "summary.json", summary)
