"""The renewal equation: each day's infections come from earlier ones, through the generation interval.

    infections(t) = β(t) S(t) / N * I(t),    I(t) = Σ pmf(k) * (infections + imports)(t - k) / γ

With γ one over the mean interval, I is the infected weighted by how infectious they are, and β / γ * S / N is
the instantaneous reproduction number. Time moves in whole days.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pinn_sir.dynamics.catalogue import SIR, SIRS
from pinn_sir.dynamics.equations.interface import Course, Day, Dynamics, Solved
from pinn_sir.dynamics.equations.mixing import mixed
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.model import TIME, Flow, Model, Rate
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


@dataclass(frozen=True)
class RenewalDynamics(Dynamics):
    """The state is S, I, and what past infections add to I on each coming day."""

    generation: Generation
    solver = "the renewal equation"
    needs_population = False
    event_lag = 0.0

    def describe(self, step: float, error: float) -> str:
        return f"Assumed: generation interval {self.generation.mean:.1f} ± {self.generation.sd:.1f} days."

    def assumed_interval(self) -> dict[str, float]:
        return {"mean": self.generation.mean, "sd": self.generation.sd, "mean_sd": self.generation.mean_sd}

    @property
    def has_immune(self) -> bool:
        """Everyone who is not susceptible counts as immune."""
        return True

    def method_for(self, method: str) -> str:
        return method if method == "ode" else "branching"

    def require_changeable(self, key: str, names: Collection[str]) -> None:
        for name in names:
            if not name.startswith(("beta", "omega", "contacts_")):
                raise InputError(
                    f"{key} cannot set {name} under a generation interval, which fixes how each day's "
                    "infections follow from the earlier ones. Change beta or r0, or vaccinate."
                )

    def growth_rate(self, rates: Mapping[str, Any], population: Any, people: Any = None) -> np.ndarray:
        susceptible = 1.0 if people is None else people[0]
        return self.generation.growth_rate(self.model.reproduction_number(rates) * susceptible)

    def generation_interval(self, rates: Mapping[str, float], population: float, days: int) -> np.ndarray:
        return np.array(self.generation.pmf)

    def daily(self, flow: np.ndarray) -> np.ndarray:
        return flow[1:]

    def state_after(self, people: np.ndarray, sources: np.ndarray, growth: float) -> np.ndarray:
        past, coming = len(sources), len(self._weights)
        matrix, carried = infectivity_weights(self.generation, past + coming, growth)
        days = slice(past, past + coming)
        ahead = (matrix[days, :past] @ sources.reshape(past, -1)).reshape(coming, *sources.shape[1:])
        return np.concatenate([people[:, -1], ahead + np.multiply.outer(carried[days], people[1, 0])])

    def step(self, state: np.ndarray, day: Day) -> tuple[np.ndarray, np.ndarray]:
        before, infectivity = state[0], state[2]
        rates, exposure, left = day.rates, mixed(day.contacts, infectivity), before
        # A law may read the day's S, which depends on the law. A second pass settles that.
        for _ in range(2 if day.varying else 1):
            rates = day.varying(1.0, (left, infectivity)) if day.varying else rates
            beta, gamma, omega, *_ = *rates, 0.0
            waiting = before + omega * (1 - before)
            left = waiting / (1 + beta * exposure) if day.depletes else waiting
        # Where the susceptibles are not depleted, this limit keeps endless growth from overflowing.
        new, imports = np.minimum(beta * left * exposure, waiting), day.imports
        if day.chance:
            new, imports = np.minimum(day.chance(new), waiting), day.chance(imports + 0 * new)
            left = waiting - new if day.depletes else waiting
        return self._next(state, left, new + imports), np.array([new, gamma * infectivity])

    def steer(
        self, state: np.ndarray, day: Day, wanted: np.ndarray, depletion: float
    ) -> tuple[np.ndarray, np.ndarray]:
        left = np.maximum(state[0] - depletion * wanted, state[0] / 2)
        return self._next(state, left, wanted + day.imports), wanted / np.maximum(left * state[2], 1e-200)

    def solve_again(self, course: Course, step: float, tolerance: float) -> Solved:
        """The equation moves in whole days, so it is solved exactly."""
        return Solved(self._solve([course], None)[0], 1.0, 0.0)

    def solve_groups(self, courses: Mapping[str, Course], contacts: np.ndarray, step: float) -> np.ndarray:
        return self._solve(list(courses.values()), contacts)

    @cached_property
    def _weights(self) -> np.ndarray:
        """What one infection adds to I after 1, 2, ... days."""
        return self.generation.mean * np.array(self.generation.pmf[1:])

    def _next(self, state: np.ndarray, left: np.ndarray, sources: np.ndarray) -> np.ndarray:
        later = np.empty_like(state)
        later[0], later[1], later[2:] = left, state[2], np.multiply.outer(self._weights, sources)
        later[2:-1] += state[3:]
        return later

    def _solve(self, courses: Sequence[Course], contacts: np.ndarray | None) -> np.ndarray:
        """Each course is a group. Arrays have the groups on their last axis."""
        values = [course.rates(1) for course in courses]
        rates = np.array([[x[name].cpu().numpy() for name in self.model.rate_names] for x in values]).T
        imports = np.array([course.imports for course in courses]).T
        first = np.array([course.people[0] / course.population for course in courses]).T
        sources = imports[0] + rates[0, 0] * first[0] * mixed(contacts, first[1])
        state = np.column_stack(
            [
                self.state_after(first[:, None, group], sources[group, None], course.growth)
                for group, course in enumerate(courses)
            ]
        )
        people, depletes = [first], any((x.people[:, 0] < x.population).any() for x in courses)
        for time in range(1, len(rates)):
            varying = partial(self._by_laws, courses[0], time, rates[time]) if courses[0].laws else None
            day = Day(rates[time], contacts, imports[time], varying=varying, depletes=depletes)
            state, _ = self.step(state, day)
            people.append(state[:2].copy())
        return np.moveaxis(np.array(people) * [course.population for course in courses], -1, 0)

    def _by_laws(self, course: Course, time: int, rates: np.ndarray, _: float, people: Any) -> list[Any]:
        # Forecasters are config schemas too, so importing this file must not wait for torch.
        import torch

        from pinn_sir.dynamics.solve import law_values

        now = torch.tensor([float(time)], dtype=torch.float64)
        known = {name: torch.as_tensor(x(now) if callable(x) else x) for name, x in course.covariates.items()}
        susceptible, infected = (torch.tensor(x * course.population) for x in people)
        known |= {"S": susceptible, "I": infected, TIME: now}
        with torch.no_grad():
            found = {name: law_values(name, x, x.inputs, known).numpy() for name, x in course.laws.items()}
        return [found.get(name, rate) for name, rate in zip(self.model.rate_names, rates, strict=True)]
