"""Show how a file is understood and repaired."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pinn_sir.commands.config import RunConfig, cases_from, register
from pinn_sir.data.cases import Cases
from pinn_sir.data.settings import DataSettings
from pinn_sir.data.text import people, plural
from pinn_sir.reporting.figures.data_figures import observations_figure
from pinn_sir.reporting.run_folder import Outcome

_CAPTION = (
    "The counts that every command uses. Where a repair changed them, the counts as read are drawn too. "
    "A break in a line is a day that is unknown."
)


@dataclass
class ReadConfig(RunConfig):
    data: DataSettings = field(default_factory=DataSettings)


def run(config: ReadConfig, folder: Path) -> Outcome:
    cases = cases_from(config.data)
    series = {name: _extent(cases, name) for name in cases.names if cases.has(name)}
    first, last = cases.dates[[0, -1]]
    population = "not given" if cases.population is None else f"{cases.population:,.0f}"
    headline = [
        f"{cases.name}: {plural(len(cases.dates), 'day')} from {first:%Y-%m-%d} to {last:%Y-%m-%d}, "
        f"{plural(len(cases.repairs), 'repair')}, population {population}.",
        *(
            f"{name.title()}: {people(extent['last_value'])} on {extent['last']:%Y-%m-%d}, "
            f"known on {plural(extent['days_known'], 'day')}."
            for name, extent in series.items()
        ),
    ]
    return Outcome(
        headline,
        results={"first": first, "last": last, "days": len(cases.dates), "series": series},
        figures={"observations": observations_figure(cases)},
        captions={"observations": _CAPTION},
        cases=cases,
    )


def _extent(cases: Cases, name: str) -> dict[str, Any]:
    known = cases.table[name].dropna()
    first, last = known.index[[0, -1]]
    return {"first": first, "last": last, "last_value": known.iloc[-1], "days_known": len(known)}


register("read", ReadConfig)
