"""Read the data of groups, and put those of several regions or groups in the run folder."""

from dataclasses import replace
from typing import cast

from pinn_sir.data.cases import Cases
from pinn_sir.data.reading import read_region, read_regions
from pinn_sir.data.regions import Groups, Regions
from pinn_sir.data.settings import DataSettings
from pinn_sir.forecasting.rounds import gathered
from pinn_sir.reporting.run_folder import Outcome


def cases_or_groups(settings: DataSettings) -> Cases | Groups:
    if "group" not in settings.columns.named():
        return read_region(settings)
    return cast(Groups, read_regions(settings))


def with_data(outcome: Outcome, cases: Cases | Regions) -> Outcome:
    """The outcome, with the data that were read and what there is to say about them."""
    own = {name: part.warnings for name, part in cases.members.items() if part is not cases}
    return replace(outcome, cases=cases, warnings=[*gathered(cases.kind, own), *outcome.warnings])
