"""Fit the groups about a shared rate per contact, and verify them by solving the coupled model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from pinn_sir.data.regions import Groups
from pinn_sir.dynamics.catalogue import resolve_model
from pinn_sir.dynamics.groups import Stratified, coupled, suffixes
from pinn_sir.dynamics.model import TIME
from pinn_sir.dynamics.renewal import Renewal, infectivity_weights, next_day
from pinn_sir.dynamics.solve import solve
from pinn_sir.dynamics.strata import matched
from pinn_sir.errors import InputError
from pinn_sir.pinn.groups.coupling import exposures, own_risk
from pinn_sir.pinn.groups.fitted import GroupFit, contact_rates
from pinn_sir.pinn.inputs import COUNTLESS, FitInputs
from pinn_sir.pinn.job import FitJob, numerics
from pinn_sir.pinn.regions.job import PLAINLY, Execution, earlier_fits, fit_regions
from pinn_sir.pinn.results.fitted import Fit


def fit_groups(job: FitJob, groups: Groups, how: Execution = PLAINLY) -> GroupFit:
    # Where nobody runs out, the sizes only rescale each group's own rate.
    groups, model = matched(groups, resolve_model(job.model), COUNTLESS)
    job, warnings = replace(job, model=model.base), [*groups.warnings, *model.warnings]
    with numerics():
        groups = _on_common_days(job, groups, warnings)
        inputs = {name: job.inputs(cases) for name, cases in groups.items()}
    if len(groups) == 1:
        earlier = earlier_fits(job, groups)
        fits = {name: replace(job, warm_start=earlier.get(name)).run(groups[name]) for name in groups}
    else:
        pooled = fit_regions(job, groups, how, partial(_offsets, inputs, model.contacts))
        for name, message in pooled.failures.items():
            raise InputError(f"Group {name} could not be fitted, and it infects the others. {message}")
        fits = dict(pooled)
    with numerics(), torch.no_grad():
        renewal = next(iter(fits.values())).generation
        solution = _renewed(fits, inputs, model.contacts) if renewal else _solved(fits, model)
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
    offsets = {}
    for (name, each), exposure in zip(inputs.items(), np.log(exposures(contacts, risks)), strict=True):
        offsets[name] = exposure + np.mean(np.log(curves[name][each.model.rate_names[0]]) - exposure)
    return offsets


def _solved(fits: Mapping[str, Fit], model: Stratified) -> np.ndarray:
    """(group, day, compartment) people, by RK4 from the first day and the rates per contact alone."""
    first, ends = next(iter(fits.values())), suffixes(model.sizes)
    base, days = first.model, torch.arange(len(first.dates), dtype=torch.float64)
    # Each group's networks are read once, on the half steps.
    per_day = round(2 / min(fit.verdict.rk4_step for fit in fits.values()))
    times = torch.arange(per_day * (len(days) - 1) + 1, dtype=torch.float64) / per_day
    rates: dict[str, Any] = {}
    guess: dict[str, torch.Tensor] = {}
    for end, fit, beta in zip(ends, fits.values(), contact_rates(fits, model.contacts, times), strict=True):
        values = {name: fit.networks[name](times) for name in base.rate_names[1:]} | {
            base.rate_names[0]: beta
        }
        rates |= {name + end: partial(lambda path, _: path, path) for name, path in values.items()}
        guess |= {name + end: torch.tensor(fit.solution[:, i]) for i, name in enumerate(base.compartments)}
    whole, initial = (
        coupled(base, model.sizes, model.contacts, base.rate_names),
        {k: x[0] for k, x in guess.items()},
    )
    states = solve(
        whole, initial, rates, days, step=2 / per_day, population=sum(model.sizes.values()), guess=guess
    )
    return torch.stack(list(states.values())).numpy().reshape(len(fits), -1, len(days)).swapaxes(1, 2)


def _renewed(fits: Mapping[str, Fit], inputs: Mapping[str, FitInputs], contacts: np.ndarray) -> np.ndarray:
    """The same by the renewal equation."""
    first = next(iter(inputs.values()))
    assert isinstance(first.model, Renewal)
    days, sizes = torch.arange(first.days + 1.0), np.array([each.population for each in inputs.values()])
    beta = torch.stack(contact_rates(fits, contacts, days)).cpu().numpy()
    weights = [infectivity_weights(first.model.generation, first.days, x.growth) for x in inputs.values()]
    states = np.array([fit.solution for fit in fits.values()]) / sizes[:, None, None]
    sources, (susceptible, infected) = (
        np.array([x.imports for x in inputs.values()]),
        states.transpose(2, 0, 1),
    )
    sources[:, 0] += beta[:, 0] * susceptible[:, 0] * (contacts @ infected[:, 0])
    for day in range(1, first.days + 1):
        for group, (matrix, carried) in enumerate(weights):
            row = slice(*matrix.indptr[day : day + 2])
            earlier = matrix.data[row] @ sources[group, matrix.indices[row]]
            infected[group, day] = earlier + carried[day] * infected[group, 0]
        omega = first.fixed.get("omega", 0.0)
        susceptible[:, day], new = next_day(
            susceptible[:, day - 1], contacts @ infected[:, day], beta[:, day], omega
        )
        sources[:, day] += new
    return states * sizes[:, None, None]
