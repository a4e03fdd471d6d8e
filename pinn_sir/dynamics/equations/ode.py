"""The ODE that a model's flows declare. Its state is the compartments.

Forecasters are config schemas too, so importing this file must not wait for torch. The methods import it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import expm

from pinn_sir.dynamics.equations.interface import Course, Day, Dynamics, Solved, error_scale
from pinn_sir.dynamics.equations.mixing import mixed, unit_risk
from pinn_sir.dynamics.groups import coupled, suffixes
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.next_generation import infected_equations
from pinn_sir.dynamics.roles import infection_flows

# Per day. A steered transmission rate stays below this, where almost nobody is infectious.
FASTEST_RATE = 12.0
# The most times that the step is halved when a fit is solved again.
_HALVINGS = 5
# A population fraction that keeps the risk defined in a group with nobody susceptible, or nobody infected.
_TRACE = 1e-100


class OdeDynamics(Dynamics):
    solver = "RK4"
    needs_population = True
    event_lag = 0.5

    def describe(self, step: float, error: float) -> str:
        return f"RK4's step is {step:g} day, with an error of {error:.0e}."

    def growth_rate(self, rates: Mapping[str, Any], population: Any, people: Any = None) -> np.ndarray:
        """The leading eigenvalue of the infected's equations: β - γ for SIR among the susceptible."""
        matrix = infected_equations(self.model, rates, population, people)
        if matrix.shape[-1] > 2:
            return np.linalg.eigvals(np.nan_to_num(matrix)).real.max(axis=-1)
        if matrix.shape[-1] == 1:
            return matrix[..., 0, 0]
        # The closed form is a hundred times quicker, which matters for posterior draws.
        a, b, c, d = (matrix[..., row, column] for row in (0, 1) for column in (0, 1))
        return (a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0))

    def generation_interval(self, rates: Mapping[str, float], population: float, days: int) -> np.ndarray:
        """It is exponential for SIR. Infections on the same day count as one day later."""
        waiting, spreading = (
            infected_equations(self.model, {**rates, self.model.rate_names[0]: value}, population)
            for value in (0.0, 1.0)
        )
        half_day = expm(waiting / 2)
        # Who is still to infect, half a day after infection and then daily. Each day uses some of that up.
        where, step = half_day[:, :1], half_day @ half_day
        while where.shape[1] < days:
            where, step = np.hstack([where, step @ where]), step @ step
        lifetime = -(spreading - waiting).sum(axis=0) @ np.linalg.pinv(waiting)
        return np.append(0, -np.diff(lifetime @ where[:, 1:days] / lifetime[0], prepend=1))

    def daily(self, flow: np.ndarray) -> np.ndarray:
        return (flow[1:] + flow[:-1]) / 2

    def state_after(self, people: np.ndarray, sources: np.ndarray, growth: float) -> np.ndarray:
        return people[:, -1]

    def step(self, state: np.ndarray, day: Day) -> tuple[np.ndarray, np.ndarray]:
        model, count = self.model, len(state)

        def derivative(values: Sequence[Any], share: float) -> list[Any]:
            people = values[:count]
            rates = self._rates(day, share, people)
            if day.contacts is not None:
                people = [each + _TRACE for each in people]
                risk = unit_risk(model, people, rates)
                rates = [rates[0] * mixed(day.contacts, risk) / risk, *rates[1:]]
            flows = model.flow_values(people, rates)
            return [*model.changes(flows), *flows]

        end = _through_day(derivative, [*state, *np.zeros((len(model.flows), *state.shape[1:]))], day.steps)
        return end[:count], end[count:]

    def steer(
        self, state: np.ndarray, day: Day, wanted: np.ndarray, depletion: float
    ) -> tuple[np.ndarray, np.ndarray]:
        model, infecting, susceptible = self.model, infection_flows(self.model), state[0]

        def steered(others: Sequence[Any], share: float) -> list[Any]:
            people = [susceptible, *others]
            rates = self._rates(day, share, people)[1:]
            flows = model.flow_values(people, [1.0, *rates])
            unit = sum(flow for flow, counted in zip(flows, infecting, strict=True) if counted)
            return [wanted / np.maximum(unit, wanted / FASTEST_RATE + 1e-300), *rates]

        def derivative(others: Sequence[Any], share: float) -> Sequence[Any]:
            return model.derivative([susceptible, *others], steered(others, share))[1:]

        others = _through_day(derivative, list(state[1:]), day.steps)
        left = np.maximum(susceptible - depletion * wanted, susceptible / 2)
        return np.array([left, *others]), steered(list((state[1:] + others) / 2), 0.5)[0]

    def solve_again(self, course: Course, step: float, tolerance: float) -> Solved:
        """Halve the step, which first shrinks to divide a day, until that no longer changes the solution."""
        per_day, states, scale = math.ceil(1 / step - 1e-9), None, error_scale(self.model, course.people)
        for _ in range(_HALVINGS):
            solve = partial(_by_rk4, self.model, course, course.rates(4 * per_day))
            coarse = solve(per_day) if states is None else states
            per_day *= 2
            states = solve(per_day)
            # A fourth-order method's error is a fifteenth of the change that halving makes.
            error = float(np.max(np.abs(states - coarse) / scale)) / 15
            if not error > tolerance:
                break
        assert states is not None
        return Solved(states, 1 / per_day, error)

    def solve_groups(self, courses: Mapping[str, Course], contacts: np.ndarray, step: float) -> np.ndarray:
        """This solves the flows that `stratify` declares, and so checks the groups' fits against them."""
        sizes, per_day = {group: course.population for group, course in courses.items()}, round(1 / step)
        rates: dict[str, Any] = {}
        for suffix, course in zip(suffixes(sizes), courses.values(), strict=True):
            rates |= {name + suffix: values for name, values in course.rates(2 * per_day).items()}
        people = np.hstack([course.people for course in courses.values()])
        whole = Course(people, lambda _: rates, sum(sizes.values()), np.zeros(0), 0.0)
        states = _by_rk4(coupled(self.model, sizes, contacts, self.model.rate_names), whole, rates, per_day)
        return states.reshape(len(states), len(sizes), -1).swapaxes(0, 1)

    def _rates(self, day: Day, share: float, people: Sequence[Any]) -> Sequence[Any]:
        if day.varying:
            return day.varying(share, people)
        return [*day.rates[:-1], day.rates[-1] + share - 0.5] if self.model.timed else day.rates


def _through_day(derivative: Callable[..., Any], state: Sequence[Any], steps: int) -> np.ndarray:
    """`derivative` takes the state, and the share of the day that has passed."""
    from pinn_sir.dynamics.rk4 import march

    shares: Any = np.linspace(0, 1, 2 * steps + 1)
    return np.maximum(march(derivative, state, shares, 1 / steps)[-1], 0)


def _by_rk4(model: Model, course: Course, rates: Mapping[str, Any], per_day: int) -> np.ndarray:
    """The (day, compartment) people. `rates` are on an even grid that holds every half step."""
    import torch

    from pinn_sir.dynamics.solve import solve

    if not (np.isfinite(course.people).all() and all(x.isfinite().all() for x in rates.values())):
        return np.full(course.people.shape, np.nan)
    people = torch.tensor(course.people, device=next(iter(rates.values())).device)
    guess = dict(zip(model.compartments, people.T, strict=True))
    with torch.no_grad():
        states = solve(
            model,
            {name: values[0].clamp(min=0) for name, values in guess.items()},
            {name: partial(_thinned, values) for name, values in rates.items()} | dict(course.laws),
            torch.arange(len(people), device=people.device),
            covariates=course.covariates,
            step=1 / per_day,
            population=course.population,
            guess=guess,
        )
    return torch.stack(list(states.values()), dim=1).cpu().numpy()


def _thinned(values: Any, times: Any) -> Any:
    return values[:: (len(values) - 1) // (len(times) - 1)]
