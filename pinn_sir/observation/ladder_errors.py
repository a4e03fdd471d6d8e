"""How far the chain ladder may be off, learned from how its past estimates have turned out so far."""

from typing import NamedTuple

import numpy as np

from pinn_sir.observation.chain_ladder import Ladder
from pinn_sir.observation.development import Development

# With no past to go by: the relative error of what is still to come, and the part of its variance that
# neighbouring dates share. They weigh as much as this many well-measured errors.
USUAL_ERROR, USUAL_SHARED = 0.25, 0.5
Q = dict(n0=3.0, half=42.0, cap=9.0, width=0.7)


class Errors(NamedTuple):
    # By age: the relative deviation of what is still to come, beyond chance.
    size: np.ndarray
    # The part of its variance that neighbouring dates share.
    shared: float


def unsettled(log_share: np.ndarray, withdrawal: np.ndarray) -> np.ndarray:
    """The share of a count that is still to arrive or to be withdrawn. Errors in log share scale with it."""
    return -np.expm1(log_share - 2 * withdrawal)


def past_errors(development: Development, ladder: Ladder) -> Errors:
    """Compare what each past version expected with what has come in since."""
    counts, published = development.counts, development.published
    versions, ages, _ = counts.shape
    version, age = np.ogrid[:versions, :ages]
    since = np.minimum(versions - 1 - version, ages - 1 - age)
    later = counts[version + since, age + since]
    log_share, withdrawal = (values - values[version, age + since] for values in ladder)
    moving, expected = unsettled(log_share, withdrawal), np.exp(log_share) * later
    # The first version knew no development, so it made no estimate.
    learned = np.append(False, published[1:] & published[:-1]).cumsum() > 0
    used = (published & learned)[:, None, None] & (moving * expected > 1e-3)

    version, age, _ = np.nonzero(used)
    error = ((counts - expected)[used]) / (moving * expected)[used]
    chance = 1 / (moving * expected)[used]
    # A date counts as far as its outcome is known, and old errors fade.
    seen = moving[used] / unsettled(*ladder)[used]
    weight = seen**2 * 0.5 ** ((versions - 1 - version) / max(Q["half"] / development.step, 8))

    position = np.log1p(np.arange(ages))
    near = np.exp(-0.5 * ((position[:, None] - position) / Q["width"]) ** 2)
    variance = np.full(ages, USUAL_ERROR**2)
    for _ in range(6):
        total = variance[age] + chance
        information = weight * (variance[age] / total) ** 2
        excess = np.minimum(error**2, Q["cap"] * total) - chance
        found, known = (near @ np.bincount(age, x, ages) for x in (information * excess, information))
        overall = (found[0].clip(0) + Q["n0"] * USUAL_ERROR**2) / (known[0] + Q["n0"])
        variance = (found.clip(0) + Q["n0"] * overall) / (known + Q["n0"])

    scaled, reach = np.zeros((2, versions, ages))
    total = variance[age] + chance
    np.add.at(
        scaled,
        (version, age),
        np.sqrt(weight * variance[age]) * (error / total**0.5).clip(-3, 3) / total**0.5,
    )
    np.add.at(reach, (version, age), np.sqrt(weight) * variance[age] / total)
    lags = range(1, max(round(7 / development.step), 1) + 1)
    products, pairs = (sum((x[:, lag:] * x[:, :-lag]).sum() for lag in lags) for x in (scaled, reach))
    shared = (products + 10 * USUAL_SHARED) / (pairs + 10)
    return Errors(np.sqrt(variance), float(np.clip(shared, 0.1, 0.9)))
