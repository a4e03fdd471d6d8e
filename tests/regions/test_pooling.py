"""The linear algebra of pooling, against the dense joint Gaussian and against simulation."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from pinn_sir.pinn.prior.evidence import Roughness
from pinn_sir.pinn.prior.walk import FADING, RECURSIONS, Walk
from pinn_sir.pinn.regions import pooling
from pinn_sir.pinn.regions.evidence import Evidence

DAYS = 60
KNOTS = np.arange(0, DAYS + 1, 3)


def walks(generator, count, size, first_trend, recursion=FADING):
    before, trend, curves = 0, generator.normal(0, first_trend, count), [np.zeros(count)]
    for _ in range(DAYS):
        before, trend = trend, recursion[0] * trend + recursion[1] * before + generator.normal(0, size, count)
        curves.append(curves[-1] + (before + trend) / 2)
    return np.array(curves).T


def seen(curve, error, generator, knots=KNOTS):
    return Evidence(
        knots, np.eye(len(knots)) / error, curve[knots] / error + generator.normal(size=len(knots))
    )


@pytest.mark.parametrize("recursion", RECURSIONS)
def test_the_walk_has_the_covariance_of_its_recursion(recursion):
    drawn = walks(np.random.default_rng(0), 20_000, 0.01, 0.05, recursion)[:, KNOTS[1:]]
    assert np.cov(drawn.T) == pytest.approx(
        Walk(0, 0.05, 0.01, 0, recursion).covariance(DAYS, KNOTS[1:]), rel=0.05
    )


def test_a_size_has_the_likelihood_that_the_joint_gaussian_gives_it():
    generator = np.random.default_rng(1)
    spans = KNOTS, KNOTS[5:], KNOTS[:12]
    evidence = [
        seen(x, 0.05, generator, on) for x, on in zip(walks(generator, 3, 0.004, 0.02), spans, strict=True)
    ]
    regions, shared = [pooling._Region(each) for each in evidence], pooling._Shared(KNOTS, Roughness())
    shared.learn(regions)
    found = regions[0].given_the_others(*shared.posterior(KNOTS))

    prior = shared.walk()
    matrix = np.vstack([each.matrix @ (each.knots[:, None] == KNOTS) for each in evidence])
    common, values = (
        matrix @ prior.covariance(DAYS, KNOTS) @ matrix.T,
        np.concatenate([x.values for x in evidence]),
    )
    joint = []
    for size in pooling._SIZES:
        own = block_diag(regions[0].base + size**2 * regions[0].bends, *(x.noise() for x in regions[1:]))
        joint.append(multivariate_normal(cov=common + own).logpdf(values))
    assert found - found[0] == pytest.approx(joint - joint[0], abs=1e-4)


def test_sizes_and_the_shared_curve_are_recovered_and_a_stranger_goes_alone():
    generator = np.random.default_rng(2)
    common = 0.4 * np.sin(np.arange(DAYS + 1) / 5)
    curves = [
        *(common + walks(generator, 8, 0.002, 0.01)),
        *(common + walks(generator, 1, 0.02, 0.1)),
        0 * common,
    ]
    shared, departures = pooling.pool([seen(curve, 0.01, generator) for curve in curves], 5.0)
    sizes = [each.size for each in departures]
    assert np.median(sizes[:8]) == pytest.approx(0.002, rel=0.3) and sizes[8] == pytest.approx(0.02, rel=0.5)
    assert [each.follows for each in departures] == [True] * 9 + [False]
    table = shared.table("2021-03-01")
    assert np.mean(np.exp(common - common.mean()) > table["factor_q05"]) > 0.85
    assert np.std(shared.log_rate - common) < 0.03


def test_rounding_does_not_flip_the_shared_errors():
    generator = np.random.default_rng(0)
    (common,) = walks(generator, 1, 0.01, 0.03)
    evidence = [seen(common + own, 0.05, generator) for own in walks(generator, 4, 0.002, 0.01)]
    errors = pooling.pool(evidence, 5.0)[0].errors
    assert (errors.max(axis=1) > -errors.min(axis=1)).all()
    for nudge in (1e-13, 1e-11, 1e-9):
        nudged = [each._replace(values=each.values * (1 + nudge)) for each in evidence]
        np.testing.assert_allclose(pooling.pool(nudged, 5.0)[0].errors, errors, atol=1e-6)
