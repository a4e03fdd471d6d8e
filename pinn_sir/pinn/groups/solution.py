"""Solve the fitted groups together, from their first day and their rates per contact alone."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.interface import Course
from pinn_sir.pinn.groups.fitted import contact_rates
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.results.fitted import Fit


@torch.no_grad()
def solve_groups(
    fits: Mapping[str, Fit], inputs: Mapping[str, FitInputs], contacts: np.ndarray
) -> np.ndarray:
    """The people, as (group, day, compartment)."""
    first = next(iter(fits.values()))
    transmission, *others = first.model.rate_names

    @cache
    def per_contact(per_day: int) -> dict[str, Tensor]:
        times = torch.arange(per_day * (len(first.dates) - 1) + 1, dtype=torch.float64) / per_day
        networks = [fit.networks for fit in fits.values()]
        return dict(zip(fits, contact_rates(networks, contacts, times), strict=True))

    def rates(group: str, per_day: int) -> dict[str, Tensor]:
        own = fits[group].networks.values(tuple(others), per_day)
        return {transmission: per_contact(per_day)[group], **own}

    courses = {
        group: Course(fits[group].solution, partial(rates, group), each.population, each.imports, each.growth)
        for group, each in inputs.items()
    }
    step = min(fit.verdict.rk4_step for fit in fits.values())
    return dynamics_of(first.model).solve_groups(courses, contacts, step)
