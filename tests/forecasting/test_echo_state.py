import numpy as np
import pytest
from forecasting.forecast_helpers import GAMMA, assert_sound, cases_of, wave
from reservoirpy.nodes import Reservoir

import pinn_sir
from pinn_sir.dynamics.catalogue import SIR
from pinn_sir.forecasting.forecasters import echo
from pinn_sir.forecasting.forecasters.echo import EchoEnsemble, Reservoirs, ReservoirSettings
from pinn_sir.forecasting.projection.differences import difference_table, rebuild_infectious


@pytest.mark.parametrize(("leak", "radius"), [(0.15, 1.5), (0.8, 1.1)])
def test_the_update_agrees_with_reservoirpy(leak, radius):
    rng = np.random.default_rng(0)
    batch = Reservoirs(ReservoirSettings(leak=leak, spectral_radius=radius), 3, rng)
    series = rng.normal(size=60)
    states = batch.drive(series)
    for run, (inward, recurrent) in enumerate(zip(batch.inward, batch.recurrent, strict=True)):
        peer = Reservoir(W=recurrent, Win=inward[:, 1:], bias=inward[:, 0], lr=leak)
        np.testing.assert_allclose(states[:, run], peer.run(series[:, None]), atol=1e-12)
        assert np.abs(np.linalg.eigvals(recurrent)).max() == pytest.approx(radius)


def test_a_sine_is_continued_one_step_ahead_and_freely():
    series = 3 + np.sin(np.arange(330) / 3)
    ensemble = EchoEnsemble(series[:300], ReservoirSettings(ridge=1e-3), 5, np.random.default_rng(0))
    np.testing.assert_allclose(ensemble.one_step(series[300:]).mean(axis=1), series[300:], atol=0.01)
    np.testing.assert_allclose(ensemble.free_run(30).mean(axis=1), series[300:], atol=0.05)


def test_a_diverging_reservoir_is_left_out():
    rng = np.random.default_rng(0)
    series = rng.normal(size=60)
    ensemble = EchoEnsemble(series, ReservoirSettings(leak=0.8, spectral_radius=1.1, ridge=1e-3), 30, rng)
    kept = ensemble.free_run(100)
    assert 0 < kept.shape[1] < 30
    assert np.abs(kept).max() <= np.abs(series).max() + echo.DIVERGENCE * np.ptp(series)


def test_if_every_reservoir_diverges_the_rate_is_held_and_the_user_is_told(monkeypatch):
    monkeypatch.setattr(echo, "DIVERGENCE", -1.0)
    choice = {"name": "esn", "source": "differences", "runs": 3}
    result = pinn_sir.forecast(cases_of(np.full(60, 500) + np.arange(60) % 2), rates=GAMMA, forecaster=choice)
    assert "3 of 3 reservoirs for beta diverged" in result.warnings[0]
    assert result.quantiles()[0.5].iloc[6] == pytest.approx(3500, rel=0.03)


def test_difference_rates_rebuild_the_reported_active_count():
    cases = pinn_sir.read_cases("south_korea")
    table = difference_table(cases, SIR, {})
    rebuilt = rebuild_infectious(table.iloc[0], table["beta"][1:], table["gamma"][1:])
    np.testing.assert_allclose(rebuilt, cases.series("active")[1:], rtol=1e-9)


@pytest.mark.parametrize("source", ["networks", "differences"])
def test_the_next_week_of_a_slow_wave_is_forecast_from_cases_alone(source):
    daily = wave(107)
    choice = {"name": "esn", "source": source, "runs": 5, "transmission": {"units": 30}}
    result = pinn_sir.forecast(cases_of(daily[:100]), rates=GAMMA, forecaster=choice, horizon=7)
    assert_sound(result.table)
    assert result.quantiles()[0.5].iloc[-1] == pytest.approx(daily[100:].sum(), rel=0.25)


def test_the_paper_is_reproduced(cli, shared_data):
    run = cli("forecast", "experiment=ohno2020", "vector_format=null")
    assert run.status == 0, run.err
    errors = run.table("rate_errors").set_index("name")
    assert errors.at["alpha", "mse_one_step"] < 2 * 2.17e-19
    assert errors.at["gamma", "mse_one_step"] < 3.08e-3
    assert errors.loc[["alpha", "gamma"], "mse_yesterday"].tolist() == pytest.approx(
        [3.6e-20, 7.0e-4], 0.02, 0
    )
    assert errors["mse_free"].notna().all()
    rates = run.table("rates")
    assert (len(rates), rates["I_free"].count()) == (200, 100)
    assert (run.folder / "figures" / "rates.png").is_file()
