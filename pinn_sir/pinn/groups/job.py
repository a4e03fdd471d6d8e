"""Fit the groups about a shared rate per contact, and verify them by solving the coupled model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.groups import matched
from pinn_sir.dynamics.model import TIME
from pinn_sir.errors import InputError
from pinn_sir.pinn.groups.coupling import exposures, own_risk
from pinn_sir.pinn.groups.fitted import GroupFit
from pinn_sir.pinn.groups.silence import first_silent_day, moved_with_the_rest
from pinn_sir.pinn.groups.solution import solve_groups
from pinn_sir.pinn.inputs import COUNTLESS, FitInputs
from pinn_sir.pinn.job import FitJob, numerics
from pinn_sir.pinn.regions.job import PLAINLY, Execution, fit_regions, warm_start_of
from pinn_sir.pinn.results.support import open_lapse
from pinn_sir.pinn.settings import counts_people


def fit_groups(job: FitJob, groups: Groups, how: Execution = PLAINLY) -> GroupFit:
    # Where nobody runs out, the sizes only rescale each group's own rate.
    groups, model = matched(groups, resolve_model(job.model), COUNTLESS)
    job, warnings = replace(job, model=model.base), [*groups.warnings, *model.warnings]
    job = replace(job, laws=replace(job.laws, several=True))
    with numerics():
        groups = _on_common_days(job, groups, warnings)
        inputs = {name: job.inputs(cases) for name, cases in groups.items()}
    if not all(counts_people(each.observed) for each in inputs.values()):
        raise InputError(
            "Groups infect each other by their numbers, which a share or a concentration alone cannot tell. "
            "Fit them as regions, with data.columns.region=HEADER data.region=together."
        )
    if len(groups) == 1:
        earlier = getattr(warm_start_of(job, groups), "members", {})
        fits = {name: replace(job, warm_start=earlier.get(name)).run(groups[name]) for name in groups}
    else:
        pooled = fit_regions(job, groups, how, partial(_offsets, inputs, model.contacts))
        for name, message in pooled.failures.items():
            raise InputError(f"Group {name} could not be fitted, and it infects the others. {message}")
        fits = dict(pooled)
    with numerics():
        solution = solve_groups(fits, inputs, model.contacts)
    notes = [*groups.notes]
    if groups.sizes is None:
        notes.append("The groups' sizes are not known, so their rates per contact are those of equal groups.")
    return GroupFit(fits, groups.name, tuple(notes), tuple(warnings), model.contacts, solution)


def _on_common_days(job: FitJob, groups: Groups, warnings: list[str]) -> Groups:
    dates = [job.inputs(cases).cases.dates for cases in groups.values()]
    first, last = max(days[0] for days in dates), min(days[-1] for days in dates)
    if all((days[0], days[-1]) == (first, last) for days in dates):
        return groups
    warnings.append(
        f"Only {first:%Y-%m-%d} to {last:%Y-%m-%d} was fitted: on the other days some group has no counts. "
        "If a missing row means zero, set data.absent=zero. To keep leading zeros, set "
        "data.skip_repairs=leading_zeros."
    )
    cut = replace(groups, cases={name: cases.between(first, last) for name, cases in groups.items()})
    # Groups that report on different days are cut until they meet, or until too few days are left.
    return _on_common_days(job, cut, [])


def _offsets(
    inputs: Mapping[str, FitInputs], contacts: np.ndarray, curves: Mapping[str, Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """What each group's own log rate adds to the shared one: its exposure, and a level of its own."""
    if len(curves) < len(inputs):
        return {}
    risks = []
    for name, each in inputs.items():
        given = {
            key: x * (each.population if key in each.model.compartments else 1)
            for key, x in each.fixed.items()
        }
        risks.append(
            own_risk(each.model, {TIME: np.arange(each.days + 1), **given, **curves[name]}, each.population)
        )
    silent_from = [
        first_silent_day(open_lapse(x.model, x.cases, x.observed, x.loss.completeness), x.cases.dates)
        for x in inputs.values()
    ]
    offsets, logs = {}, np.log(exposures(contacts, moved_with_the_rest(np.array(risks), silent_from)))
    for (name, each), exposure, day in zip(inputs.items(), logs, silent_from, strict=True):
        level = np.log(curves[name][each.model.rate_names[0]]) - exposure
        offsets[name] = exposure + np.mean(level[:day])
    return offsets
