"""What a fit says of its constants and laws: their draws, their intervals, and where they are in doubt."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from pinn_sir.data.text import listing
from pinn_sir.dynamics.model import TIME
from pinn_sir.pinn.laws.settings import KNOWN
from pinn_sir.pinn.networks.curves import Networks
from pinn_sir.pinn.networks.laws import BASE, WEIGHTS
from pinn_sir.pinn.networks.parameters import Parameters
from pinn_sir.pinn.results.tables import daily_values

Draws = Mapping[str, np.ndarray]
# A value with the ends of its 90% interval.
Estimate = tuple[float, float, float]
# The share of a draw by which a law's slope along it is measured.
_NUDGE = 1e-3
# An input may pass the values that were seen by this share of their range.
_MARGIN = 0.1
# A number is called undetermined if its interval spans more than this factor.
_UNDETERMINED = 10.0
# The usual limit of the variance inflation factor, beyond which regressors are called collinear.
_MOST_INFLATION = 10.0
# An effect earns no warning if its standard error, in logs over its input's range, is below this.
_WELL_KNOWN = 0.1


def with_mirror_images(draws: Draws) -> dict[str, np.ndarray]:
    """A row of zeros for the fit itself, then its deviations, then those with their sign changed."""
    return {name: np.concatenate([0 * x[:1], x, -x]).astype(float) for name, x in draws.items()}


def with_laws(networks: Networks, draws: Draws) -> dict[str, np.ndarray]:
    """The draws, with those of each law's base under a key of their own, and its path's under its name."""
    found = {name: values for name, values in draws.items() if name not in networks.laws}
    for name, law in networks.laws.items():
        if law.effect.dependence.form == KNOWN:
            continue
        base = found.setdefault(name + BASE, draws.get(name, np.zeros(0)))
        found[name] = np.repeat(base, networks.days + 1, axis=1) if not law.reads else base
        if law.reads:
            # To first order, since each draw also serves with its sign changed.
            logs = [
                np.log(base_draws(networks, name, each) * law.factor(path_inputs(networks, name, each), each))
                for each in (
                    {key: size * x.astype(float) for key, x in found.items()} for size in (0, _NUDGE)
                )
            ]
            found[name] = ((logs[1] - logs[0]) / _NUDGE).clip(-30, 30).astype(np.float16)
    return found


@torch.no_grad()
def base_draws(networks: Networks, rate: str, draws: Draws) -> np.ndarray:
    """(draw, day) values of a law's remainder or constant: the rate is that times `Law.factor`."""
    base, count = networks.laws[rate].base, len(next(iter(draws.values()), [0]))
    output = base.body(torch.arange(networks.days + 1).to(base.last_day)).cpu().expand(count, -1)
    return base.head(output + torch.as_tensor(draws.get(rate + BASE, 0))).numpy()


def path_inputs(networks: Networks, rate: str, draws: Draws | None = None) -> dict[str, np.ndarray]:
    """A law's compartments and covariates on each fitted day, under any draws."""
    reads = networks.laws[rate].reads
    table = networks.covariates_at(torch.arange(networks.days + 1.0).double())
    values = {name: table[name].numpy()[None] for name in reads if name in table}
    people = [name for name in reads if name not in table]
    return values | (daily_values(networks, draws, people) if people else {})


def outside(networks: Networks, values: Mapping[str, Any]) -> list[str]:
    """A warning for each law whose inputs take `values` well beyond those that it was learned on."""
    warnings = []
    for rate, law in networks.laws.items():
        for name in (x for x in law.reads if x in values and law.effect.dependence.form != KNOWN):
            (low, high), asked = law.seen[name], np.ravel(values[name])
            excess = np.maximum(low - asked, asked - high)
            if excess.max() > _MARGIN * (high - low):
                warnings.append(
                    f"The law of {rate} was learned for {name} from {low:,.6g} to {high:,.6g}, but here it "
                    f"reaches {asked[excess.argmax()]:,.6g}. The data say nothing of the law there."
                )
    return warnings


def estimate(
    networks: Networks, draws: Draws, parameters: Parameters, initial: Mapping[str, float | None]
) -> dict[str, Estimate]:
    """Each constant, linear effect, learned first value, and other parameter whose name is not private.

    Without draws, the intervals have no width.
    """
    if not (networks.laws or parameters or None in initial.values()):
        return {}
    draws = draws or {name: np.zeros((1, values.numel())) for name, values in parameters.items()}
    draws = with_mirror_images(draws)
    found = {}
    for rate, law in networks.laws.items():
        effect = law.effect
        if effect.dependence.form == KNOWN:
            continue
        if TIME not in law.inputs and not len(effect.hidden_bias):
            found[rate] = base_draws(networks, rate, draws)[:, 0] * law.factor(
                dict.fromkeys(law.reads, 0), draws
            )
        for place, name in enumerate(law.reads):
            if not (effect.hidden_weight[:, place].any() or effect.logged[place]):
                slopes = effect.weights[place].item() + draws[rate + WEIGHTS][:, place]
                found[f"{rate}.{name}"] = slopes / effect.spans[place].item()
    for name in (name for name, people in initial.items() if people is None):
        found[f"initial.{name}"] = daily_values(networks, draws, [name])[name][:, 0]
    of_laws = {rate + part for rate in networks.laws for part in (BASE, WEIGHTS)}
    for name, entries in parameters.places().items():
        if name not in of_laws and not name.startswith("_"):
            values = (parameters.read()[entries] + draws[name]).T
            found |= {f"{name}[{i}]" if len(values) > 1 else name: x for i, x in enumerate(values)}
    return {
        name: (float(x[0]), float(np.quantile(x[1:], 0.05)), float(np.quantile(x[1:], 0.95)))
        for name, x in found.items()
    }


def doubts(networks: Networks, draws: Draws, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """Warnings on what the data cannot determine, or cannot tell apart."""
    for name, (_, low, high) in estimates.items():
        if (name in networks.laws or name.startswith("initial.")) and high > _UNDETERMINED * low:
            yield (
                f"The data hardly determine {name}: its 90% interval is from {low:,.3g} to {high:,.3g}, and "
                "depends on the first guess. Give its value, or that of another unknown."
            )
    for rate in networks.laws:
        if rate + WEIGHTS in draws:
            yield from _confounded(networks, rate, draws)


def contrasts(networks: Networks, rate: str, draws: Draws) -> dict[str, np.ndarray]:
    """Draws of the effect of going from each input's lowest value to its highest, if those differ."""
    law, means = networks.laws[rate], {name: x.mean() for name, x in path_inputs(networks, rate).items()}
    ends = {name: np.array([seen]) for name, seen in law.seen.items() if seen[0] < seen[1]}
    return {name: np.log(law.factor(means | {name: x}, draws)) @ [-1, 1] for name, x in ends.items()}


def _confounded(networks: Networks, rate: str, draws: Draws) -> Iterator[str]:
    law, effects = networks.laws[rate], contrasts(networks, rate, draws)
    for name in (name for name in law.reads if name not in effects):
        yield f"{name} is the same on every fitted day, so the data say nothing of its effect on {rate}."
    if not effects:
        return
    covariance = np.atleast_2d(np.cov(list(effects.values())))
    variances = dict(zip(effects, covariance.diagonal(), strict=True))
    inflation = dict(zip(effects, covariance.diagonal() * np.linalg.pinv(covariance).diagonal(), strict=True))
    unsure = [name for name in effects if variances[name] > _WELL_KNOWN**2]
    if collinear := [name for name in unsure if inflation[name] > _MOST_INFLATION]:
        yield (
            f"The effects of {listing(collinear)} on {rate} cannot be told from each other, or from "
            "its other inputs: they move together. Read only their joint effect, or keep one of them."
        )
    for name in (name for name in unsure if TIME in law.inputs and name not in collinear):
        # How well the whole rate's slope in the input is known, remainder and all.
        x = path_inputs(networks, rate)[name].ravel()
        x = x - x.mean()
        whole = draws[rate].astype(float) @ x * np.ptp(x) / (x @ x)
        if variances[name] > _MOST_INFLATION * whole.var():
            yield (
                f"The effect of {name} on {rate} cannot be told from the remainder in time: {name} changes "
                "too slowly or seldom. Its estimate rests on how smooth the remainder is taken to be."
            )
