"""A fit's laws on the days ahead. They follow the projected people and the covariates that are known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pinn_sir.dynamics.model import TIME
from pinn_sir.dynamics.simulators.history import Covariate, at
from pinn_sir.forecasting.origin import Origin
from pinn_sir.forecasting.projection.shocks import wander

if TYPE_CHECKING:
    from pinn_sir.pinn.results.fitted import Fit


@dataclass(frozen=True)
class LawsAhead:
    """Each rate is its base times its factor. Series begin at the origin, and hold their last value."""

    # (days, draws)
    bases: Mapping[str, np.ndarray] = field(default_factory=dict)
    factors: Mapping[str, Callable[[Mapping[str, Any]], np.ndarray]] = field(default_factory=dict)
    covariates: Mapping[str, Covariate] = field(default_factory=dict)

    def rates(self, days_ahead: float, people: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        inputs = {**people, **{name: x.at(days_ahead) for name, x in self.covariates.items()}}
        return {name: at(base, days_ahead) * self.factors[name](inputs) for name, base in self.bases.items()}


def laws_ahead(origin: Origin, fit: Fit, draws: Mapping[str, np.ndarray]) -> LawsAhead:
    """A remainder in time stays where it is on average, and spreads like a random walk."""
    from pinn_sir.pinn.laws.results import base_draws, outside

    networks, rng = fit.networks, np.random.default_rng([origin.plan.seed, 1])
    laws = {name: law for name, law in networks.laws.items() if law.reads}
    if laws and origin.coupled:
        origin.warnings.append(
            f"A forecast of groups does not follow the laws of model.inputs. It carries {', '.join(laws)} "
            "forward like any curve in time. To follow them, use simulate."
        )
        return LawsAhead()
    bases = {}
    for name, law in laws.items():
        past = base_draws(networks, name, draws).T
        shape = origin.horizon, past.shape[1]
        ahead = past[-1] * wander(past.mean(axis=1), shape, rng) if TIME in law.inputs else past[-1:]
        bases[name] = np.concatenate([past[-1:], ahead])
    coming = networks.covariates.iloc[networks.days : networks.days + origin.horizon + 1]
    covariates = {name: column.dropna().to_numpy() for name, column in coming.items()}
    for name, values in covariates.items():
        origin.warnings.append(_assumption(name, values, origin.horizon))
    origin.warnings += outside(networks, covariates)
    factors = {name: partial(law.factor, draws=draws) for name, law in laws.items()}
    timed = {name: Covariate(x, networks.covariates_at.ahead[name]) for name, x in covariates.items()}
    return LawsAhead(bases, factors, timed)


def _assumption(name: str, values: np.ndarray, horizon: int) -> str:
    known = len(values) - 1
    given = f"{name} is taken from the covariates' table, as if it were known in advance"
    if known >= horizon:
        return f"On the days ahead, {given}."
    held = f"{name} is assumed to stay at {values[-1]:.6g}. Add its coming values to the covariates' table."
    return f"For {known} days ahead, {given}. After that, {held}" if known else f"On the days ahead, {held}"
