import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from epidemics import SIRS
from own_networks import Sine

import pinn_sir
from pinn_sir.pinn.results.model_file import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
BRIEFLY = {"name": "adam", "max_steps": 2}


@pytest.fixture(scope="module")
def fit():
    return pinn_sir.fit(pinn_sir.read_cases("daegu"))


def reloaded(fit, folder):
    fit.save(folder / "model.pt")
    return pinn_sir.load(folder)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "counts"},
        {"model": "seir", "rates": {"sigma": 0.3, "gamma": 0.2}, "loss": {"delay_mean": 2}},
        {"model": SIRS, "rates": {"omega": 0.01}},
        {"network": {"name": "mlp", "width": 8}, "optimizer": BRIEFLY},
    ],
)
def test_a_fit_comes_back_whole(options, tmp_path):
    fit = pinn_sir.fit(pinn_sir.read_cases("busan"), **options)
    loaded = reloaded(fit, tmp_path)
    assert torch.load(tmp_path / "model.pt", weights_only=True)["format_version"] == FORMAT_VERSION
    pd.testing.assert_frame_equal(loaded.curves(), fit.curves(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.cases.observations(), fit.cases.observations())
    assert (loaded.summary(), loaded.warnings, loaded.fixed) == (fit.summary(), fit.warnings, fit.fixed)
    if fit.noise:
        assert np.array_equal(loaded.sample(5)["beta"], fit.sample(5)["beta"])
        pd.testing.assert_frame_equal(loaded.reports(), fit.reports())


def test_a_researchers_module_loads_without_its_class_and_keeps_its_weights(tmp_path):
    fit = pinn_sir.fit(pinn_sir.read_cases("busan"), network=Sine, optimizer=BRIEFLY)
    twice = reloaded(reloaded(fit, tmp_path), tmp_path)
    days = np.linspace(0, 25, 333)
    assert twice.beta(days) == pytest.approx(fit.beta(days), rel=1e-6)
    own = torch.load(tmp_path / "model.pt", weights_only=True)["networks"]["beta"]["own_weights"]
    assert torch.equal(own["module.first.weight"], fit.beta_net.body.module.first.weight)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["windowed", "mlp", "own"])
def test_a_file_of_each_format_version_still_gives_its_numbers(version, kind):
    folder = FIXTURES / f"format_{version}"
    loaded, expected = pinn_sir.load(folder / f"{kind}.pt"), json.loads((folder / "day_5.json").read_text())
    assert loaded.curves().iloc[5][list(expected[kind])].to_dict() == pytest.approx(expected[kind], rel=1e-6)
    assert loaded.summary()["verdict"]["steps"] > 0


def test_a_stored_law_still_gives_its_numbers():
    folder = FIXTURES / "format_3"
    loaded, expected = (
        pinn_sir.load(folder / "laws.pt"),
        json.loads((folder / "day_5.json").read_text())["laws"],
    )
    assert loaded.curves().iloc[5][list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)
    assert loaded.beta_net.inputs == ("I", "holiday", "t") and "beta.holiday" in loaded.numbers


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: b"date,cases\n",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:-9000] + bytes(byte ^ 1 for byte in whole[-9000:-8000]) + whole[-8000:],
    ],
)
def test_a_damaged_file_is_refused(fit, tmp_path, damage):
    path = tmp_path / "model.pt"
    fit.save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(pinn_sir.InputError, match="is damaged"):
        pinn_sir.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"weight": 1}, "not a model saved"),
        (Sine(), "not a model saved"),
    ],
)
def test_someone_elses_file_is_refused(tmp_path, content, message):
    torch.save(content, tmp_path / "model.pt")
    with pytest.raises(pinn_sir.InputError, match=message):
        pinn_sir.load(tmp_path)


def test_rates_take_days_or_dates_in_any_shape(fit):
    curves = fit.curves()
    assert fit.beta(curves["date"]) == pytest.approx(curves["beta"].to_numpy())
    assert fit.gamma("2020-03-10") == pytest.approx(curves.set_index("date")["gamma"]["2020-03-10"])
    assert fit.beta([[0.0, 10.5]]).shape == (1, 2)


@pytest.mark.parametrize("when", [-1, 26, [3, np.nan], "2021-01-01", "03/10/2020", [1, "2020-03-10"], None])
def test_a_day_that_was_not_fitted_is_an_error(fit, when):
    with pytest.raises(pinn_sir.InputError):
        fit.beta(when)


def test_rate_networks_are_ordinary_differentiable_modules(fit, tmp_path):
    network, days = reloaded(fit, tmp_path).beta_net, torch.tensor([[2.5], [11.0]], requires_grad=True)
    network(days).sum().backward()
    slopes = (fit.beta([2.501, 11.001]) - fit.beta([2.499, 10.999])) / 0.002
    assert days.grad.ravel().tolist() == pytest.approx(slopes.tolist(), rel=1e-3)
    assert all(parameter.grad.abs().sum() > 0 for parameter in network.parameters())


def test_the_library_leaves_global_state_the_terminal_and_the_disk_alone(tmp_path, monkeypatch, capfd):
    def state():
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()
        return generators, torch.get_default_dtype(), torch.get_num_threads(), np.geterr()

    monkeypatch.chdir(tmp_path)
    before, cases = state(), pinn_sir.read_cases("busan")
    with torch.no_grad():
        fits = pinn_sir.fit(cases, loss="counts"), pinn_sir.fit(cases, network=Sine, optimizer=BRIEFLY)
    assert not list(tmp_path.iterdir())
    for fit in fits:
        reloaded(fit, tmp_path).curves()
    assert state() == before and capfd.readouterr() == ("", "")
