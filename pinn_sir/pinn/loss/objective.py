"""The loss of one fit, with the parts of it that are learned between training steps."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pinn_sir.observation.likelihoods import Normal
from pinn_sir.observation.noise import Noise
from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.counts import ReportTerm, rate_priors, report_noises
from pinn_sir.pinn.loss.levels import level_terms, pinned_compartments
from pinn_sir.pinn.loss.ode import initial_terms, ode_terms
from pinn_sir.pinn.loss.quantities import Quantities
from pinn_sir.pinn.loss.smoothness import RatePrior
from pinn_sir.pinn.loss.total import Loss
from pinn_sir.pinn.networks.unknowns import TREND, choose_unknowns
from pinn_sir.pinn.training.first_guess import first_guess

_FINE_NODES = 8


class Objective:
    def __init__(self, inputs: FitInputs) -> None:
        guess = first_guess(inputs) | {TREND: np.zeros(inputs.days + 1)}
        self.unknowns = unknowns = choose_unknowns(inputs, guess)
        self.times = grid.times(unknowns.days)
        days = np.arange(unknowns.days + 1)
        start = {
            name: np.interp(self.times, days, head.inverse(guess[name]))
            for name, head in unknowns.heads.items()
        }
        # What each network should give at each collocation point before training.
        self.start = np.array(list(start.values()))
        self.noises: dict[str, ReportTerm] = {}
        self.learners: list[ReportTerm | RatePrior] = []
        if inputs.loss.name == "levels":
            terms = level_terms(inputs, unknowns, guess) + initial_terms(
                unknowns, start, pinned_compartments(inputs)
            )
        else:
            self.noises = report_noises(inputs, guess)
            self.learners = [*self.noises.values(), *rate_priors(unknowns, self.noises)]
            terms = [term for learner in self.learners for term in learner.terms] + initial_terms(
                unknowns, start, ()
            )
        self.loss = Loss(unknowns, terms + ode_terms(unknowns))
        self.learned_rows = self.loss.mask(
            [term for learner in self.learners for term in learner.learns_from]
        )

    def learn_noise_about_start(self, outputs: Tensor) -> None:
        """Take out the weekday pattern and the outliers before the first step, lest the rates absorb them."""
        predictions = self.loss.predict(outputs)
        for noise in [*self.noises.values()] * 3:
            noise.adapt(predictions, np.full(len(predictions), 0.1))

    def adapt(self, predictions: np.ndarray, leverages: np.ndarray) -> None:
        for learner in self.learners:
            learner.adapt(predictions, leverages)

    def tighten(self, factor: float, outputs_at: Callable[[np.ndarray], Tensor]) -> None:
        """Hold the networks more closely to the ODE.

        Spiky rates defeat the grid's daily integral, so each day's target becomes the error of that integral.
        """
        days = np.arange(self.unknowns.days)[:, None]
        nodes, weights = np.polynomial.legendre.leggauss(_FINE_NODES)
        outputs = outputs_at((days + np.append(grid.NODES, (nodes + 1) / 2)).ravel())
        quantities = Quantities(self.unknowns, outputs[:, 0].unbind(), outputs[:, 1].unbind())
        for name in self.unknowns.model.compartments:
            drift = self._normal(f"drift/{name}")
            drift.deviation = drift.deviation / factor
            residuals = quantities.ode(name).cpu().numpy().reshape(len(days), -1)
            drift.target = residuals @ np.append(grid.WEIGHTS, -weights / 2)

    @contextmanager
    def allowing_chance(self, outputs: Tensor) -> Iterator[None]:
        """Loosen the infected compartments' equations by the randomness of single infections and recoveries.

        The fit must obey the ODE, but its bands must allow for a small epidemic that grew or shrank by luck.
        """
        state, unknowns = self.state_dict(), self.unknowns
        quantities = Quantities(unknowns, outputs[:, 0].unbind(), outputs[:, 1].unbind())
        for name in unknowns.model.infected:
            variance = quantities.chance_variance(name).cpu().numpy()
            daily = variance[:-1].reshape(-1, grid.PER_DAY).mean(axis=1)
            # Both terms hold the same residual, so each is given twice the variance.
            for kind, extra in (("ode", variance / grid.durations(unknowns.days)), ("drift", daily)):
                likelihood = self._normal(f"{kind}/{name}")
                likelihood.deviation = np.sqrt(likelihood.deviation**2 + 2 * extra)
        yield
        self.load_state_dict(state)

    def learned_noise(self, outputs: Tensor) -> dict[str, Noise]:
        return {series: noise.summary(self.loss.predict(outputs)) for series, noise in self.noises.items()}

    def state_dict(self) -> dict[str, Any]:
        return {
            term.name: {
                key: torch.tensor(value) for key, value in vars(term.likelihood).items() if np.ndim(value)
            }
            for term in self.loss.terms
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        for term in self.loss.terms:
            vars(term.likelihood).update(
                {key: value.cpu().numpy() for key, value in state[term.name].items()}
            )

    def _normal(self, name: str) -> Normal:
        return next(term for term in self.loss.terms if term.name == name).normal
