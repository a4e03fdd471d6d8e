"""Check an effect's interval against the remainder itself, which may be smoother or rougher than its prior.

The input is shifted in time, where it can have no effect. The false effects that it finds there should be as
large as their standard errors. A slow input has few independent shifts, and gets Student's interval instead.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from pinn_sir.pinn.laws.results import Draws, contrasts, path_inputs
from pinn_sir.pinn.loss.term import SMOOTHNESS
from pinn_sir.pinn.networks.curves import Networks
from pinn_sir.pinn.training.loop import Training

# The shifts in time that a law's inputs share among them. Each costs one banded solve.
_SHIFTS = 48
# Each input gets at least this many.
_FEWEST_SHIFTS = 6
# The prior counts as much as the shifts of an input with this many independent daily changes, such as three
# holidays in 200 days. Tuned by scripts/benchmarks/benchmark_laws.py.
_PRIOR_CHANGES = 100


def calibrated(pilot: Training, networks: Networks, draws: Draws) -> dict[str, np.ndarray]:
    """The draws, stretched along each effect that stands beside a remainder and is the region's own.

    The pilot's normal equations must still be factored as they were for the draws.
    """
    found, inputs = dict(draws), pilot.inputs
    for rate in (x for x in inputs.laws if x in inputs.varying and x not in inputs.shared_effects):
        effects, values = contrasts(networks, rate, found), path_inputs(networks, rate)
        scatters = _false_effects(pilot, rate, [values[name].ravel() for name in effects])
        for (name, effect), scatter in zip(effects.items(), scatters, strict=True):
            changes = np.diff(values[name].ravel())
            lagged = np.correlate(changes, changes, "full") / (changes @ changes + 1e-300)
            # Bartlett's formula.
            independent = len(changes) / max(lagged @ lagged, 1)
            factor = stdtrit(independent, 0.95) / ndtri(0.95)
            factor *= scatter ** (independent / (independent + _PRIOR_CHANGES))
            along = (effect - effect.mean()) / np.linalg.norm(effect - effect.mean())
            found = {
                k: (x + (factor - 1) * np.outer(along, along @ x)).astype(x.dtype) for k, x in found.items()
            }
    return found


def _false_effects(pilot: Training, rate: str, inputs: list[np.ndarray]) -> list[float]:
    """For each daily input, the root mean square of its shifts' effects, in standard errors (score tests)."""
    loss, system = pilot.loss, pilot.banded
    if not (inputs and loss.prior and system):
        return [1.0] * len(inputs)
    residuals = loss.residuals(loss.predict(pilot.outputs))[0] / np.sqrt(pilot.widening(rivals=True))
    residuals += system.solve(residuals)[1]
    network, head = list(loss.unknowns.heads).index(rate), loss.unknowns.heads[rate]
    output, days = pilot.outputs[network, 0].cpu(), np.arange(len(inputs[0]))
    per_log = 1 if head.kind == "exp" else (head(output) / head.slope(output)).numpy()
    of_prior, found = loss.mask([term for term in loss.terms if term.group == SMOOTHNESS]), []
    shifts = np.linspace(0, 2 * len(days), max(_SHIFTS // len(inputs), _FEWEST_SHIFTS) + 2)[1:-1].astype(int)
    for daily in inputs:
        # It runs forwards and then backwards, so that no shift has a jump that the input lacks.
        ring = np.append(daily, daily[::-1])
        shifted = [per_log * np.interp(loss.times, days, np.roll(ring, shift)[days]) for shift in shifts]
        # An effect moves the rate as its remainder would, but the smoothness prior does not see it.
        moved = system.moved_by(network, np.transpose(shifted)) * ~of_prior[:, None]
        information = system.unexplained(moved).sum()
        found.append(
            float(np.sqrt(((residuals @ moved) ** 2).sum() / information)) if information > 0 else 1.0
        )
    return found
