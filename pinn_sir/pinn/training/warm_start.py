"""Start a fit from an earlier one."""

import numpy as np
import pandas as pd
import torch

from pinn_sir.errors import InputError
from pinn_sir.pinn import grid
from pinn_sir.pinn.networks.laws import BASE
from pinn_sir.pinn.networks.unknowns import Unknowns
from pinn_sir.pinn.results.fitted import Fit


def warm_targets(earlier: Fit, unknowns: Unknowns, start: np.ndarray, first_date: pd.Timestamp) -> np.ndarray:
    """The earlier curves on the days that both fits share, joined to the first guess on the others."""
    if (earlier.model.name, earlier.networks.population) != (unknowns.model.name, unknowns.population):
        raise InputError(
            f"warm_start is a {earlier.model.name} fit of {earlier.population:,.0f} people, but this is a "
            f"{unknowns.model.name} fit of {unknowns.population:,.0f}. "
            "Start from a fit of the same model and place."
        )
    days = grid.times(unknowns.days) + (first_date - earlier.dates[0]).days
    shared = (days >= 0) & (days <= earlier.networks.days)
    if not shared.any():
        raise InputError(
            f"warm_start covers {earlier.dates[0]:%Y-%m-%d} to {earlier.dates[-1]:%Y-%m-%d}, which these "
            "data do not overlap. Leave warm_start out."
        )
    # Beyond the shared days, the step from one curve to the other fades within a few days.
    fading = np.exp(-np.abs(days - days.clip(0, earlier.networks.days)) / 2)
    targets, resumed = start.copy(), _resume_laws(earlier, unknowns)
    for target, (name, head) in zip(targets, unknowns.heads.items(), strict=True):
        if name in earlier.networks.names and name not in earlier.fixed:
            with torch.no_grad():
                curve = earlier.networks.base(name) if name in resumed else earlier.networks[name]
                values = curve(torch.from_numpy(days[shared])).cpu().numpy()
            difference = np.nan_to_num(head.inverse(values) - target[shared], posinf=0, neginf=0)
            target += fading * np.interp(days, days[shared], difference)
    return targets


def _resume_laws(earlier: Fit, unknowns: Unknowns) -> list[str]:
    """Start each law at the earlier one of the same inputs, and name those for which there was one."""
    resumed = []
    for name, effect in unknowns.effects.items():
        law = earlier.networks.laws.get(name)
        if law and (law.effect.dependence, len(law.effect.weights)) == (
            effect.dependence,
            len(effect.weights),
        ):
            effect.weights.data.copy_(law.effect.weights)
            if name in unknowns.constants:
                unknowns.parameters[name + BASE].data.copy_(law.base.body.level)
            resumed.append(name)
    return resumed
