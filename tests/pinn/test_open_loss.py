import numpy as np
import pytest
import torch
from own_networks import Sine, near

import pinn_sir

SMALL_MLP = {"name": "mlp", "width": 16}


@pytest.fixture(scope="module")
def seoul():
    return pinn_sir.read_cases("seoul")


@pytest.fixture(scope="module")
def plain(seoul):
    return {loss: pinn_sir.fit(seoul, loss=loss) for loss in ("levels", "counts")}


@pytest.mark.parametrize(
    "method",
    [
        {},
        {"loss": "counts"},
        {"optimizer": {"layers": "all", "max_steps": 30}},
        {"network": SMALL_MLP, "optimizer": {"max_steps": 30}},
        {"optimizer": {"name": "lbfgs", "max_steps": 400}},
        pytest.param({"optimizer": "lbfgs"}, marks=pytest.mark.slow),
        pytest.param({"optimizer": "adam"}, marks=pytest.mark.slow),
        pytest.param({"network": Sine, "optimizer": "lbfgs"}, marks=pytest.mark.slow),
    ],
)
def test_a_stiff_term_holds_gamma_on_the_days_and_between_them(seoul, method):
    fit = pinn_sir.fit(seoul, terms={"prior": near}, **method)
    assert fit.curves()["gamma"].tolist() == pytest.approx([0.03] * 26, rel=0.02)
    assert fit.gamma(np.linspace(0, 25, 500)).mean() == pytest.approx(0.03, rel=0.02)


def test_a_term_sees_the_curves_of_the_table_and_adds_its_weighted_squares(seoul, tmp_path):
    seen = {}

    def rough(curves):
        seen.update(curves)
        return curves["beta"].diff() / 0.05

    fit = pinn_sir.fit(seoul, terms={"rough": rough}, loss={"weights": {"rough": 3}})
    curves, losses = fit.curves(), fit.losses()
    assert list(seen) == ["t", "S", "I", "R", "beta", "gamma"]
    assert seen["I"].tolist() == pytest.approx(curves["I_net"].tolist()) and seen["t"].tolist() == [
        *range(26)
    ]
    assert list(losses) == ["observation", "ode", "smoothness", "rough"]
    assert losses["rough"] == pytest.approx(3 * ((curves["beta"].diff() / 0.05) ** 2).sum())
    fit.save(tmp_path / "model.pt")
    assert pinn_sir.load(tmp_path).losses() == losses


@pytest.mark.parametrize("loss", ["levels", "counts"])
def test_a_term_of_no_weight_changes_nothing(seoul, plain, loss):
    fit = pinn_sir.fit(seoul, terms={"prior": near}, loss={"name": loss, "weights": {"prior": 0}})
    assert fit.curves()["gamma"].tolist() == pytest.approx(plain[loss].curves()["gamma"].tolist(), rel=1e-3)


@pytest.mark.parametrize("loss", ["levels", "counts"])
@pytest.mark.parametrize("name", ["observation", "ode", "smoothness"])
def test_a_heavier_term_is_better_satisfied(seoul, plain, name, loss):
    heavy = pinn_sir.fit(seoul, loss={"name": loss, "weights": {name: 30}})
    assert heavy.losses()[name] / 30 < 0.9 * plain[loss].losses()[name]


def test_an_ode_loss_that_is_switched_off_fails_verification(seoul):
    assert not pinn_sir.fit(seoul, loss={"weights": {"ode": 1e-9}}).verdict.passed


@pytest.mark.parametrize("method", [{}, {"optimizer": {"name": "lbfgs", "max_steps": 50}}])
def test_a_term_counts_in_the_bands(seoul, method):
    curves = pinn_sir.fit(seoul, loss="counts", terms={"prior": near}, **method).curves()
    width = (curves["gamma_q95"] - curves["gamma_q05"]) / curves["gamma"] * 0.03
    assert width.mean() == pytest.approx(2 * 1.645 * 1e-4, rel=0.15)


def test_a_hinge_and_a_mean_over_all_days_are_obeyed():
    cases = pinn_sir.read_cases("south_korea")
    capped = pinn_sir.fit(cases, terms={"cap": lambda curves: torch.relu(curves["beta"] - 0.4) / 1e-3})
    assert 0.39 < capped.curves()["beta"].max() < 0.405
    held = pinn_sir.fit(cases, terms={"mean": lambda curves: (curves["gamma"].mean() - 0.05) / 1e-5})
    assert held.curves()["gamma"].mean() == pytest.approx(0.05, rel=0.01)


def turning_bad(after):
    calls = []

    def term(curves):
        calls.append(None)
        return curves["beta"] * (1 if len(calls) < after else torch.nan)

    return term


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        (lambda curves: (-curves["beta"]).log(), {}, "NaN"),
        (lambda curves: (0 * curves["beta"]).sqrt(), {}, "NaN"),
        (turning_bad(12), {}, "NaN"),
        (turning_bad(12), {"optimizer": "adam"}, "NaN"),
        (lambda curves: curves["beta"].detach(), {}, "no gradient"),
        (lambda curves: torch.ones(3, requires_grad=True), {}, "no gradient"),
        (near, {"rates": {"gamma": 0.1}}, "fixed: gamma"),
        (lambda curves: 0.0, {}, "returns a float"),
        (lambda curves: curves["gama"], {}, "The curves are t, S, I, R, beta, gamma"),
        (0.2, {}, "Give a function"),
    ],
)
def test_a_bad_term_is_refused_by_name(seoul, term, options, message):
    with pytest.raises(pinn_sir.InputError, match=f'"mine".*{message}'):
        pinn_sir.fit(seoul, terms={"mine": term}, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": {"weights": {"odes": 1}}}, "Did you mean ode"),
        ({"loss": {"weights": {"ode": -1}}}, "loss.weights.ode"),
        ({"terms": {"ode": near}}, "cannot name"),
        ({"terms": [near]}, "map names"),
        ({"optimizer": {"layers": "some"}}, "optimizer.layers"),
    ],
)
def test_a_bad_name_or_weight_is_refused(seoul, options, message):
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.fit(seoul, **options)


@pytest.mark.parametrize("layers", ["output", "all"])
@pytest.mark.parametrize("optimizer", ["gauss_newton", "adam"])
def test_the_hidden_layers_move_only_if_they_are_trained(seoul, plain, optimizer, layers):
    fit = pinn_sir.fit(seoul, optimizer={"name": optimizer, "layers": layers, "max_steps": 10})
    untrained = plain["counts"].networks["S"].body.hidden_bias
    assert torch.equal(fit.networks["S"].body.hidden_bias, untrained) == (layers == "output")
