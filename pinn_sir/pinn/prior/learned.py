"""The prior of the transmission rate as terms of the loss, whose sizes the evidence chooses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pinn_sir.pinn import grid
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.loss.smoothness import log_rate, next_days, within_day_deviations, within_days
from pinn_sir.pinn.loss.state import State, output
from pinn_sir.pinn.loss.term import SMOOTHNESS, Term, squares
from pinn_sir.pinn.networks.unknowns import TREND, Unknowns
from pinn_sir.pinn.prior import evidence
from pinn_sir.pinn.prior.evidence import Choice, Roughness
from pinn_sir.pinn.prior.segments import Segment, segments
from pinn_sir.pinn.prior.walk import FADING, FIRST_TREND, Walk
from pinn_sir.pinn.settings import counts_people

# Training starts from these daily deviations. They are rough, so that no wave is first taken for noise.
_FIRST_STEP = 0.05
_FIRST_INNOVATION = 0.015
# Between two days the trend stays this near the straight line.
_TREND_WITHIN_DAY = 0.01
# With fewer reports, nothing is left to tell rivals apart once the level and the growth are fitted.
_FEWEST_REPORTS = 3
_REPORTS_AN_EFFECT = 4


@dataclass(frozen=True)
class Belief:
    """What is known of the log rate before its own reports are seen, as from other regions."""

    roughness: Roughness | None = None
    first_trend: float = FIRST_TREND
    # The daily curve about which it moves, and (direction, day) errors of one deviation in that curve.
    centre: np.ndarray | None = None
    errors: np.ndarray | None = None
    # Tells this population's own posterior draws from those of the others.
    stream: int = 0


NO_BELIEF = Belief()


@dataclass(eq=False)
class LearnedPrior:
    """If transmission has no network of time, it has no terms, and learns only noise and chance."""

    inputs: FitInputs
    unknowns: Unknowns
    # The first terms of the loss: one for each series.
    observation_terms: list[Term]
    belief: Belief
    terms: list[Term] = field(default_factory=list)

    def __post_init__(self) -> None:
        days, self.rate = self.unknowns.days, self.unknowns.model.rate_names[0]
        # The series that follow the infections.
        self.observed = {
            name: term
            for (name, series), term in zip(self.inputs.series.items(), self.observation_terms, strict=True)
            if len(term.likelihood) and (name == self.inputs.main or series.observation.from_infection)
        }
        # For the step to each day after the first: the prior of the fit, and the wider one of the bands.
        self.steps, self.band_steps = np.full((2, days), _FIRST_STEP)
        self.innovations = np.full(days, _FIRST_INNOVATION)
        self.recursion = np.tile(FADING, (days, 1))
        self.first_trend = np.array(self.belief.first_trend)
        # The variance that chance gives each day's log infections.
        self.chance = np.zeros(days + 1)
        # By row of the loss: the variance of a log report from counting and noise, once chance is told apart.
        self.noise = np.full(sum(len(term.likelihood) for term in self.observation_terms), np.nan)
        # The mean days from one infection to the next, once the rates tell.
        self.generation = 5.0
        if TREND in self.unknowns.heads:
            self.terms = self._terms()
            self._update_terms()

    @property
    def centre(self) -> np.ndarray:
        return np.zeros(len(self.chance)) if self.belief.centre is None else self.belief.centre

    def choose(self, state: State, predictions: np.ndarray) -> None:
        """Choose the sizes of the steps, the trend, the jumps, the noise and chance, segment by segment."""
        curve = np.zeros(len(self.chance))
        if self.terms:
            curve = log_rate(self.rate, state)[:: grid.PER_DAY].cpu().numpy() - self.centre
        for segment in self.segments(state, predictions):
            model, departure = segment.model, curve[segment.days] - curve[segment.days].mean()
            model = model._replace(values=model.values + model.response @ departure)
            if self._has_effects(len(model.values)):
                # The effects are fitted too, so what they could explain tells nothing of the roughness.
                names = self.unknowns.effects[self.rate].dependence.reads
                daily = [state.law_input(name)[:: grid.PER_DAY].cpu().numpy() for name in names]
                inputs = np.column_stack(daily)[segment.days]
                effects = model.response @ (inputs - inputs.mean(axis=0))
                model = model._replace(free=np.column_stack([model.free, effects]))
            usual = Roughness() if counts_people(self.observed) else evidence.SMOOTH
            roughness = self.belief.roughness or usual.for_generation(segment.generation)
            self.generation = segment.generation
            self._take(segment, evidence.choose(model, roughness))
        self._update_terms()

    def segments(self, state: State, predictions: np.ndarray) -> Iterator[Segment]:
        found = segments(self.inputs, self.observed, state, predictions)
        return (segment for segment in found if len(segment.rows) >= _FEWEST_REPORTS)

    def walk(self) -> Walk:
        return Walk(0, float(self.first_trend), self.innovations, self.steps, self.recursion)

    def widening(
        self, terms: Sequence[Term], state: State, predictions: np.ndarray, *, rivals: bool
    ) -> np.ndarray:
        """The factor on the variance of each row of the loss that lets chance in, and doubt between `rivals`.

        The networks obey their equations, so the fit itself takes what is left of chance for noise.
        """
        factors = np.ones(len(predictions))
        for term in terms:
            if term.chance:
                factors[term.rows] += term.chance(state, self.chance) / term.normal.deviation**2
            if rivals and term.band_variance:
                factors[term.rows] += term.band_variance / term.normal.deviation**2
        for term in self.observed.values():
            known, counting, learned = term.likelihood.variances(predictions[term.rows])
            fitted = counting + learned
            factors[term.rows] = (known + self.noise_of(term.rows, fitted)) / (known + fitted)
        if rivals and self.terms:
            factors[self.terms[0].rows] = (self.band_steps / self.steps) ** 2
        return np.nan_to_num(factors, nan=1.0)

    def noise_of(self, rows: slice | np.ndarray, default: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.noise[rows]), default, self.noise[rows])

    def state_dict(self) -> dict[str, np.ndarray]:
        return {name: x.copy() for name, x in vars(self).items() if isinstance(x, np.ndarray)}

    def load_state_dict(self, state: dict[str, np.ndarray]) -> None:
        vars(self).update({name: x.copy() for name, x in state.items()})
        self._update_terms()

    def _has_effects(self, reports: int) -> bool:
        """Whether the rate has effects of its own, and enough reports beside them."""
        effect = self.unknowns.effects.get(self.rate)
        own = effect and self.terms and self.rate not in self.inputs.shared_effects
        return bool(effect and own and 0 < _REPORTS_AN_EFFECT * len(effect.dependence.reads) < reports)

    def _take(self, segment: Segment, choice: Choice) -> None:
        first, after = segment.own_days.start, segment.own_days.stop
        arriving = slice(max(first - 1, 0), after - 1)
        within = slice(arriving.start - segment.days.start, arriving.stop - segment.days.start)
        fit, bands = choice.walk(self.belief.first_trend), choice.walk(self.belief.first_trend, bands=True)
        self.steps[arriving], self.band_steps[arriving] = (np.asarray(x.steps)[within] for x in (fit, bands))
        self.innovations[arriving] = np.asarray(fit.innovations)[within]
        self.recursion[arriving] = np.asarray(fit.recursion)[within]
        if not first:
            self.first_trend = np.array(fit.first_trend)
        chance, noise = choice.chance_and_noise(segment.model)
        self.chance[first:after] = chance[first - segment.days.start : after - segment.days.start]
        self.noise[segment.rows[segment.own]] = noise[segment.own]

    def _terms(self) -> list[Term]:
        days, name = self.unknowns.days, self.rate
        curve, trend = partial(log_rate, name), partial(output, TREND)
        moves = {curve: next_days(days, -1, 1), trend: next_days(days, -0.5, -0.5)}
        steps = squares(SMOOTHNESS, f"smoothness/{name}", moves, self.steps)
        if (errors := self.belief.errors) is not None:
            steps.shared_errors = lambda _: np.diff(errors)
        rows = np.arange(days)
        innovations = {
            trend: grid.at_days(rows + 1),
            partial(self._carried, 0): grid.at_days(rows),
            partial(self._carried, 1): grid.at_days(rows[:-1])._replace(row=rows[1:]),
        }
        return [
            steps,
            squares(SMOOTHNESS, f"trend/{name}", innovations, self.innovations),
            squares(SMOOTHNESS, f"initial/{name}_trend", {trend: grid.FIRST_DAY}, self.first_trend),
            within_days(name, curve, self.steps),
            within_days(f"{name}_trend", trend, np.zeros(days), _TREND_WITHIN_DAY),
        ]

    def _carried(self, lag: int, state: State) -> Tensor:
        """The negative of what each day's trend carries into the trend of `lag` + 1 days later."""
        factors = np.repeat(np.append(self.recursion[lag:, lag], np.zeros(lag + 1)), grid.PER_DAY)
        return -torch.from_numpy(factors[: len(state.times)]).to(state.times) * state.outputs[TREND]

    def _update_terms(self) -> None:
        if self.terms:
            steps, innovations, first, within, _ = (term.normal for term in self.terms)
            steps.target = np.diff(self.centre)
            steps.deviation, innovations.deviation = self.steps.copy(), self.innovations.copy()
            first.deviation, within.deviation = self.first_trend[None], within_day_deviations(self.steps)
