"""The networks and optimisers that researchers compare with the default."""

import numpy as np
import pytest
from epidemics import exact_cases, solve
from own_networks import Sine
from torch import nn

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.pinn.job import FitJob

SMALL_MLP = {"name": "mlp", "width": 16}


@pytest.fixture(scope="module")
def truth():
    return solve(SIR, {"beta": lambda t: 0.4 - 0.01 * t, "gamma": 0.1}, {"I": 100}, 20)


@pytest.mark.parametrize(
    ("network", "optimizer"),
    [
        (SMALL_MLP, "gauss_newton"),
        (SMALL_MLP, {"name": "adam", "max_steps": 400}),
        ("windowed", {"name": "adam", "max_steps": 400}),
        ("windowed", {"name": "lbfgs", "max_steps": 200}),
        (Sine, {"name": "lbfgs", "max_steps": 200}),
    ],
)
def test_each_method_lowers_the_loss_and_recovers_the_rates(truth, network, optimizer):
    totals = []
    job = FitJob("sir", None, "levels", network, optimizer, 4, 0.5, None, 0, "cpu")
    fit = job.run(exact_cases(truth), watch=lambda training: totals.append(sum(training.costs().values())))
    assert totals[-1] < totals[0] / 5
    for name in ("beta", "gamma"):
        assert (fit.curves()[name] / truth[name] - 1).abs().mean() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", ["gauss_newton", "adam", "lbfgs"])
@pytest.mark.parametrize("network", ["windowed", "mlp"])
def test_each_built_in_choice_passes_verification_with_its_defaults(network, optimizer):
    assert pinn_sir.fit(pinn_sir.read_cases("busan"), network=network, optimizer=optimizer).verdict.passed


def test_another_network_under_counts_agrees_with_the_default_and_has_bands():
    cases = pinn_sir.read_cases("daegu")
    default, other = (pinn_sir.fit(cases, loss="counts", network=n).curves() for n in ("windowed", SMALL_MLP))
    assert other["beta"].between(default["beta_q05"], default["beta_q95"]).all()
    assert (other["beta_q05"] < other["beta"]).all()


def test_running_out_of_steps_is_not_called_settling():
    fit = pinn_sir.fit(pinn_sir.read_cases("daegu"), optimizer={"name": "adam", "max_steps": 300})
    assert fit.verdict.stopped == "the step limit was reached"
    assert any("optimizer.max_steps" in warning for warning in fit.warnings)


def test_a_warm_start_on_a_longer_series_reaches_the_same_curves():
    cases = pinn_sir.read_cases("south_korea")
    cold, warm = (pinn_sir.fit(cases, warm_start=w) for w in (None, pinn_sir.fit(cases.until("2020-03-27"))))
    assert warm.verdict.steps <= cold.verdict.steps
    assert warm.curves()["I_net"].tolist() == pytest.approx(cold.curves()["I_net"].tolist(), rel=0.003)
    with pytest.raises(pinn_sir.InputError, match="same model and place"):
        pinn_sir.fit(pinn_sir.read_cases("seoul"), warm_start=cold)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": Sine}, "optimizer=lbfgs"),
        ({"network": lambda: nn.Linear(1, 2), "optimizer": "adam"}, r"maps \(3, 1\) to \(3, 2\)"),
        ({"network": nn.Linear, "optimizer": "adam"}, "could not be built"),
        ({"optimizer": "adma"}, "adam"),
        ({"network": {"widht": 3, "name": "mlp"}}, "width"),
        ({"model": "seir"}, "model.rates.sigma=0.2"),
        ({"model": "sirf"}, "cannot identify"),
        ({"loss": {"name": "levels", "delay_mean": 3}}, "loss=counts"),
    ],
)
def test_an_impossible_choice_names_its_cure(options, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(pinn_sir.read_cases("south_korea"), **options)


def test_rates_on_a_very_fine_grid_are_the_networks_own():
    fit = pinn_sir.fit(pinn_sir.read_cases("south_korea"))
    fine = fit.networks.values(("beta",), 1000)["beta"].numpy()
    assert np.allclose(fine, fit.beta(np.arange(len(fine)) / 1000), rtol=1e-7, atol=0)
