"""The renewal equation: each day's infections come from earlier ones, through the generation interval.

    infections(t) = β(t) S(t) / N * I(t),    I(t) = Σ pmf(k) * (infections + imports)(t - k) / γ

With γ one over the mean interval, I is the infected weighted by how infectious they are, and β / γ * S / N is
the instantaneous reproduction number. Time moves in whole days.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pinn_sir.dynamics.catalogue import SIR, SIRS
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.model import Flow, Model, Rate
from pinn_sir.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Renewal(Model):
    """A model whose I follows the renewal equation. Its flows say only who is infected, and reported."""

    generation: Generation

    @property
    def closed(self) -> bool:
        return True

    @cached_property
    def reported_series(self) -> tuple[str, ...]:
        return ("confirmed",)


def with_generation(model: Model, generation: Generation) -> Renewal:
    renewable = SIR, SIRS, renewal_model(model.name, generation, False)
    if model.formulas() not in [each.formulas() for each in renewable]:
        raise InputError(
            f"generation takes the place of the stages of the {model.name} model. Use it with model=sir or "
            "model=sirs, or leave it out. To fit deaths too, set loss.series.deaths.delay_mean."
        )
    return renewal_model(model.name, generation, "omega" in model.rate_names, model.rates[-1].default)


def renewal_model(name: str, generation: Generation, wanes: bool, omega: float | None = None) -> Renewal:
    waning = (Rate("omega", default=omega),) if wanes else ()
    return Renewal(
        name=name,
        compartments=("S", "I"),
        rates=(Rate("beta"), Rate("gamma", default=1 / generation.mean), *waning),
        flows=(SIR.flows[0], Flow("I", None, lambda y, k: k.gamma * y.I)),
        reproduction=SIR.reproduction,
        generation=generation,
    )


def infectivity_weights(generation: Generation, days: int, growth: float) -> tuple[csr_array, np.ndarray]:
    """(matrix, carried), so that I on days 0 to `days` is matrix @ infections + carried * I(0).

    The infections before day 0 are taken as exponential. Day 0's own infections give their level, and its I
    their rate, to first order about `growth`.
    """
    pmf, day = np.array(generation.pmf), np.arange(days + 1)
    ago = np.arange(len(pmf)) - day[: len(pmf), None]
    earlier = (ago > 0) * pmf * np.exp(-growth * ago.clip(0))
    level, slope, carried, first = earlier.sum(axis=1), (earlier * ago).sum(axis=1), *np.zeros((2, days + 1))
    carried[: len(slope)] = slope / slope[0]
    first[: len(level)] = (level - slope / slope[0] * level[0]).clip(0)
    row, lag = np.nonzero((day[:, None] >= np.arange(len(pmf))) & (pmf > 0))
    entries = np.append(pmf[lag], first[first > 0]) * generation.mean
    places = np.append(row, day[first > 0]), np.append(row - lag, 0 * day[first > 0])
    return csr_array((entries, places), shape=(days + 1, days + 1)), carried
