"""`estimate` on a parameter that is no pace, and is far above any."""

import numpy as np
import pytest
from own_models import epidemic, reported

import pinn_sir
from pinn_sir import Flow, InputError, Model, Rate

CARE = Model(
    "care",
    ("S", "I", "R"),
    (Rate("beta"), Rate("gamma", "unit_interval"), Rate("a")),
    (
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I / (1 + k.a * y.I), ("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I),
    ),
)


@pytest.fixture(scope="module")
def cases():
    return reported(epidemic(CARE, {"beta": 0.4, "gamma": 0.15, "a": 200}, {"I": 100}, 80), "new_cases")


@pytest.mark.parametrize("prior", [{"mean": 150, "sd": 100}, {"low": 60}, {"high": 1000}])
def test_a_prior_lifts_the_limit(cases, prior):
    found = pinn_sir.estimate(cases, model=CARE, rates={"gamma": 0.15}, method="map", priors={"a": prior})
    assert np.array([found.rates["beta"], found.rates["a"]]) == pytest.approx([0.4, 200], rel=0.06)


def test_without_a_prior_the_limit_is_named(cases):
    warnings = pinn_sir.estimate(cases, model=CARE, rates={"gamma": 0.15}).warnings
    assert any("estimate.priors.a.high" in text for text in warnings)


def test_a_prior_beyond_a_true_limit_is_refused(cases):
    with pytest.raises(InputError, match="mean is 7, but gamma is at most 1"):
        pinn_sir.estimate(cases, model=CARE, method="map", priors={"gamma": {"mean": 7, "sd": 1}})
