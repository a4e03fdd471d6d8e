"""One effect for all regions: each gives its Gaussian evidence on a law's weights, and these are added."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from pinn_sir.pinn import grid
from pinn_sir.pinn.equations import equations_of
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.job import FitJob, build_loss
from pinn_sir.pinn.laws.settings import KNOWN
from pinn_sir.pinn.networks.laws import WEIGHTS
from pinn_sir.pinn.networks.unknowns import law_inputs
from pinn_sir.pinn.training.first_guess import as_curves

# Runs a task for each of some regions, and gives the results of those that were not refused.
ForEach = Callable[[Iterable[str], Callable[[str], Any]], dict[str, Any]]
# Regions are compared by their changes over this many days, the scale on which reports show an effect.
_CHANGE_DAYS = 7
# Regions are said to disagree if their estimates scatter by this many times their variance.
_DISAGREEMENT = 4.0


def share_effects(job: FitJob, inputs: Mapping[str, FitInputs], for_each: ForEach) -> dict[str, FitInputs]:
    """The regions' inputs, in which each law's weights are held at what all regions say together."""
    first = next(iter(inputs.values()))
    rates = [name for name, law in first.laws.items() if law.reads and law.form != KNOWN]
    if not rates:
        return dict(inputs)
    guesses = [(each, equations_of(each.model).first_guess(as_curves(each))) for each in inputs.values()]
    seen = {rate: np.vstack([law_inputs(each, rate, guess) for each, guess in guesses]) for rate in rates}
    spanned = {name: replace(each, law_inputs=seen) for name, each in inputs.items()}
    evidence = for_each(spanned, lambda name: _evidence(job, spanned[name]))
    shared, warnings = {}, []
    for rate in rates:
        found = [each[rate] for each in evidence.values()]
        mean, covariance, scatter = _pooled(found)
        covariance *= max(scatter, 1) * _design_effect(found, [inputs[x].cases.dates for x in evidence], mean)
        shared[rate] = mean, np.linalg.cholesky(covariance).T
        if scatter > _DISAGREEMENT:
            warnings.append(
                f"The effects on {rate} differ between the regions by {scatter**0.5:.1f} times what their "
                "intervals allow. The shared effect is their average, and its interval is that much wider."
            )
    return {
        name: replace(spanned[name], shared_effects=shared, warnings=[*inputs[name].warnings, *warnings])
        for name in evidence
    }


def _evidence(job: FitJob, inputs: FitInputs) -> dict[str, dict[str, np.ndarray]]:
    """By rate: the precision and the pull of the region's reports on the weights, without their prior."""
    loss, start = build_loss(inputs, job.terms or {})
    training = job.set_up(inputs, loss, start)
    training.run_roughly()
    system, centre, _ = training.posterior(training.widening(rivals=True))
    state, step = loss.state(training.outputs), system.of_parameters(centre)
    covariance, found = system.parameter_covariance(), {}
    for rate in inputs.law_inputs:
        place, effect = loss.parameters.places()[rate + WEIGHTS], loss.unknowns.effects[rate]
        precision, prior = np.linalg.inv(covariance[place, place]), loss[f"effect/{rate}"].normal.deviation
        daily = torch.stack([state.law_input(name) for name in effect.dependence.reads], dim=-1)
        found[rate] = {
            "precision": precision - np.diag(prior**-2),
            "pull": precision @ (loss.parameters.read()[place] + step[rate + WEIGHTS]),
            "prior": prior,
            "features": effect.features(daily[:: grid.PER_DAY]).cpu().numpy(),
            "remainder": state.outputs.get(rate, 0 * state.times)[:: grid.PER_DAY].cpu().numpy(),
        }
    return found


def _pooled(found: Sequence[Mapping[str, np.ndarray]]) -> tuple[np.ndarray, np.ndarray, float]:
    """The weights' mean and covariance, and how far the regions scatter: Cochran's Q over its degrees."""
    prior = np.diag(1 / np.mean([each["prior"] ** 2 for each in found], axis=0))

    def explained(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """The fall in the loss, and the number of weights that are determined."""
        covariance = np.linalg.inv(precision + prior)
        return np.array([pull @ covariance @ pull, np.trace(covariance @ precision)])

    precision, pull = (np.sum([each[key] for each in found], axis=0) for key in ("precision", "pull"))
    excess, degrees = sum(explained(x["precision"], x["pull"]) for x in found) - explained(precision, pull)
    covariance = np.linalg.inv(precision + prior)
    return covariance @ pull, covariance, float(excess / max(degrees, 1))


def _design_effect(
    found: Sequence[Mapping[str, np.ndarray]], dates: Sequence[pd.DatetimeIndex], weights: np.ndarray
) -> float:
    """Kish's factor on the variance. Regions whose inputs and remainders both move together err together."""

    def correlations(curves: list[np.ndarray]) -> np.ndarray:
        table = pd.concat([pd.Series(*pair) for pair in zip(curves, dates, strict=True)], axis=1, sort=True)
        return table.diff(_CHANGE_DAYS).corr().fillna(0).to_numpy()

    together = correlations([x["features"] @ weights for x in found]) * correlations(
        [x["remainder"] for x in found]
    )
    sizes = np.sqrt([max(weights @ x["precision"] @ weights, 1e-12) for x in found])
    return max(float(sizes @ together @ sizes / (sizes @ sizes)), 1.0)
